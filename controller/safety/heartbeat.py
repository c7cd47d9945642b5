"""One station's heartbeat: whether the PLC can be obeying it, and whether anyone else writes it.

Times here are monotonic.
"""

import math
import random
from collections import deque

from controller.configuration import Configuration, StationScope
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.ports import Plant, Reading
from optimizer.system.clock import HOUR

BEATS_NEEDED = 3  # timely ones in a row, before the PLC obeys the run tags and stops overwriting them
_BEAT_GAP, _BEAT_GAP_POLLS = 30.0, 3  # a beat is timely within the longer of these
_IN_FLIGHT = 4  # the tag may show a value that is so many beats old, when beats are lost or a gateway lags


class StationHeartbeat:
    def __init__(self, config: Configuration, station: StationScope, plant: Plant, journal: Journal) -> None:
        self._config, self._station, self._plant, self._journal = config, station, plant, journal
        self._run = 0  # timely beats in a row that are known to have landed
        self._landed_at = self._quiet_at = self._changed_at = -math.inf
        self._last_read: float | None = None  # None: the tag may read anything
        self._sent: deque[tuple[float, float]] = deque(maxlen=_IN_FLIGHT)  # values not yet read back, and when

    def obeyed(self, moment: float) -> bool:
        return self._run >= BEATS_NEEDED and self._timely(moment)

    def other_controller(self, moment: float) -> bool:
        return moment < self._quiet_at

    def stop(self) -> None:
        self._run, self._landed_at = 0, -math.inf

    async def beat(self, moment: float) -> None:
        """Raises LinkDown."""
        last_read, self._last_read = self._last_read, None  # a beat that times out may still land
        self._sent.append((await self._plant.beat(self._station.name), moment))
        self._last_read = last_read

    def watch(self, reading: Reading | None, moment: float) -> bool:
        """Returns True if the PLC has restarted, which zeroes its tags."""
        restarted = False
        if reading is None or reading.fault or not math.isfinite(reading.value):
            self._land(len(self._sent))  # the write's own status is all that there is to go by
            self._last_read = None
        else:
            values = [value for value, _ in self._sent]
            if reading.value in values:
                self._land(len(values) - values[::-1].index(reading.value))
            elif reading.value != self._last_read and self._last_read is not None:
                restarted = self._notice_stranger(reading.value, moment)
            self._last_read = reading.value
        advice = f"Something else is writing the heartbeat tag{self._whose}; "
        advice += "stop the other daemon, or give each its own tag."
        self._journal.alarms.set(
            AlarmCode.OTHER_CONTROLLER, advice if self.other_controller(moment) else None, self._station.name
        )
        return restarted

    @property
    def _whose(self) -> str:
        return self._station.name and f" of station {self._station.name}"

    def _timely(self, moment: float) -> bool:
        return moment - self._landed_at <= max(_BEAT_GAP, _BEAT_GAP_POLLS * self._config.settings.poll)

    def _land(self, count: int) -> None:
        """Of the oldest `count` beats in flight, the last has landed. Those before it may have been lost."""
        beats = [self._sent.popleft() for _ in range(count)]
        for _, sent_at in beats[-1:]:
            self._run = self._run + 1 if self._timely(sent_at) else 1
            self._landed_at = sent_at

    def _notice_stranger(self, value: float, moment: float) -> bool:
        stale_after = self._config.settings.stale_after
        restarted = value == 0 and moment - self._changed_at > stale_after
        self._changed_at = moment
        self._sent.clear()
        if restarted:
            message = f"The PLC{self._whose} has restarted: its tags are zero."
            self._journal.alarms.set_for(AlarmCode.PLC_RESTART, message, HOUR)
        else:  # two daemons that both gave way must not come back together
            self._quiet_at = moment + stale_after * (1 + random.random())
        return restarted
