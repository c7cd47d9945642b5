"""The safety side of one poll: see what the pumps did, ask the guard, decide who is in control, and write.

A plan is only a wish here. Nothing reaches the plant but through the gate and then the writer.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from controller.configuration import Configuration
from controller.estimation.ceilings import Sighting
from controller.estimation.trust import StationTrust
from controller.estimation.validation import ValidReadings
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.status import Reason, State
from controller.ports import Plant, Readings
from controller.safety.equipment import SPARE, Equipment, LinkMemory
from controller.safety.execution import Draw, Execution, Wish
from controller.safety.guard import Guard, GuardMemory
from controller.safety.guarding import Guarding
from controller.safety.history import QUICKEST_CYCLE, LinkHistory, SwitchHistory
from controller.safety.rotation import Rotation
from controller.safety.stations import StationControl, Stations
from optimizer.system.plan import Plan


@dataclass(frozen=True)
class _Lockouts:
    guard: GuardMemory
    pumps: dict[str, LinkMemory]
    stops: Mapping[str, Sighting] = field(default_factory=dict)


class Safety:
    def __init__(
        self, config: Configuration, plant: Plant, orders: Orders, journal: Journal, now: float, moment: float
    ) -> None:
        self.history = SwitchHistory(max(config.longest_gap, QUICKEST_CYCLE))
        stored = journal.load("lockouts", _Lockouts) or _Lockouts(GuardMemory({}), {})
        self.equipment = Equipment(config, self.history, journal, stored.pumps)
        self.rotation = Rotation(config, self.history, journal)
        self.execution = Execution(config, self.history, self.equipment, self.rotation, orders, journal)
        self.guard = Guard()
        self.guarding = Guarding(config, self.guard, journal, stored.stops, moment)
        self.stations = Stations(config, plant, journal, now)
        self._config, self._orders, self._journal = config, orders, journal
        self._saved_at = moment
        network = config.system.network
        self._own_speeds = {pump: max(network.controls.speeds(pump), default=1.0) for pump in network.pumps}
        self.guard.take_up(stored.guard, [*config.system.tanks, *config.boosters])
        records = journal.load("history", dict[str, LinkHistory]) or {}
        self.history.take_up({link: one for link, one in records.items() if link in config.system.scheduled}, now)

    @property
    def state(self) -> State:
        return self.stations.state

    @property
    def reason(self) -> Reason:
        return self.stations.reason

    @property
    def ceilings(self) -> Mapping[str, float]:
        """For each tank, the level below its max at which the PLC has been seen to stop a pump that feeds it."""
        return self.guarding.ceilings.levels

    def watch_heartbeats(self, readings: Readings, now: float, moment: float) -> bool:
        """Returns True if a PLC has restarted."""
        restarted: list[str] = []
        for one in self.stations.all:
            name = one.station.name
            if one.writer.watch(readings.heartbeats.get(name) if name else readings.heartbeat, moment):
                restarted += one.station.links
        self.history.assume_restarted(restarted, now)
        return bool(restarted)

    def observe(self, readings: ValidReadings | None, now: float, moment: float) -> list[str]:
        """Enter what the pumps have done. Returns the changes that a plan must now allow for."""
        if readings is None or not readings.live:
            self.equipment.trusted = set()
            return []
        before = [record.since for record in self.history.records.values()]
        equipment, obeyed = self.equipment, self.stations.obeyed(moment)
        sound = equipment.sound(readings).intersection(obeyed)
        changes = self.rotation.watch(readings, obeyed, sound, equipment.late(now), now)
        changing_over = self.rotation.changing_over(readings, sound, SPARE * equipment.start_delay, moment)
        changes += equipment.observe(readings, obeyed, changing_over, self.guarding, now, moment)
        if before != [record.since for record in self.history.records.values()]:
            self._saved_at = -math.inf
        return changes

    def speeds(self, readings: ValidReadings) -> dict[str, float]:
        """Of every pump and valve whose state is known. One that pumpd did not set is taken at its usual speed."""
        speeds = {link: running * self._own_speeds.get(link, 1.0) for link, running in readings.running.items()}
        commanded = self.stations.commanded
        for link, record in self.history.records.items():
            speeds[link] = record.running * (commanded.get(link) or self._config.system.usual_setting(link))
        return speeds

    def guessed_speeds(self) -> set[str]:
        """The variable-speed pumps that run at a speed which pumpd did not set."""
        set_by_us = {link for link, value in self.stations.commanded.items() if value} & self.equipment.available
        running = {link for link, record in self.history.records.items() if record.running}
        return {pump for pump, limits in self._config.system.pumps.items() if limits.variable} & running - set_by_us

    def watch_bands(
        self, readings: ValidReadings | None, above_min_m: Mapping[str, float], now: float, moment: float
    ) -> None:
        """`above_min_m` is how far each measured pressure is above its minimum."""
        booked_out = self._orders.tanks_out(now)
        self.guard.expire(booked_out, now)
        if readings is not None and readings.live:
            self.guarding.watch(
                readings.levels,
                above_min_m,
                booked_out=booked_out,
                armed=self._orders.want_control,
                in_charge_of={name for one in self.stations.in_control for name in one.station.guarded},
                start_delay=self.equipment.start_delay,
                now=now,
                moment=moment,
            )
        self.guarding.raise_alarms()

    def supervise(
        self, trusts: Mapping[str, StationTrust], has_plan: Callable[[StationControl], bool], now: float, moment: float
    ) -> bool:
        """Returns True if the stations that plans must leave to local control have changed."""
        before = self.stations.left_out
        self.stations.supervise(self._orders, self.guard, trusts, has_plan, now, moment)
        return self.stations.left_out != before

    def wish(self, plan: Plan | None, now: float, moment: float) -> Wish | None:
        """None if pumpd is in control of nothing."""
        if plan is None or not self.stations.in_control:
            return None
        return self.execution.wish(plan, self.stations.obeyed(moment), now)

    async def act(
        self, readings: ValidReadings | None, wish: Wish | None, draw: Draw, now: float, moment: float
    ) -> None:
        """Where pumpd is in control, write what the gate releases and beat the heartbeat. Raises LinkDown."""
        release, ours = None, self.stations.in_control
        tags = self.rotation.setpoints(readings) if readings else {}
        if readings and wish:
            links = [link for one in ours for link in one.station.links]
            beating = {link for one in ours if one.writer.beating for link in one.station.links}
            obeyed, overfilling = self.stations.obeyed(moment), beating & self.guarding.must_stop.keys()
            speeds = {**self.speeds(readings), **readings.speeds, **self.stations.commanded}
            release = self.execution.release(wish, links, obeyed, overfilling, tags, speeds, draw, now)
        self.execution.watch_starts(now)
        if readings and readings.live and not self.stations.taking_over(moment):
            self.execution.watch_groups(release, draw, now)
        if wish is None or release is None:
            return
        if writes := {k: v for one in ours for k, v in one.writer.due(release, tags).items()}:
            self.execution.explain(writes, self.stations.commanded, wish, now)
            self.save(moment, at_once=True)
            self._journal.flush(self._config.settings.retention)  # first, so that no crash can lose a start
        await self.stations.send(release, tags, self.rotation.tag_of, self.equipment.available, moment)

    def shift(self, seconds: float) -> None:
        """The clock has stepped by so much."""
        self.history.shift(seconds)
        self._saved_at = -math.inf

    def save(self, moment: float, at_once: bool = False) -> None:
        """The history is saved after each switch, and often enough for a restart to know when it was last current."""
        if at_once or moment - self._saved_at >= self._config.settings.stale_after / 2:
            self._saved_at = moment
            self._journal.save("history", self.history.records)
        lockouts = _Lockouts(self.guard.memory, self.equipment.memory, self.guarding.ceilings.sightings)
        self._journal.save_if_changed("lockouts", lockouts)
