"""The tanks in the filter: how their levels move, and what their transmitters show of that.

Levels are shares of a tank's height here, and times are monotonic.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import PROVEN, Belief
from controller.estimation.ceilings import Ceilings
from controller.estimation.linearisation import LinearModel
from controller.estimation.transmitter import NOISE, Transmitter
from controller.estimation.unknowns import Kind, Unknown
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR

UNMISTAKABLE = 0.05  # a live transmitter shows a movement of this size
_EMPTY, _FULL = 0.03, 0.005  # nearer to the bottom or the top, the tank itself or a valve may stop the flow
_HELD_ABOVE = 0.75  # a level that stops rising higher than this has more likely met an altitude valve than stuck
UNBROKEN = 600.0  # readings further apart do not follow on; a level that should move is held after so long, and
# stuck after twice that
RECENT = 120.0  # a reading, or a pump's start with its surge and its valve's stroke, is no older than this


@dataclass
class _Plateau:
    """A level about which a reading hovers, as it does while an altitude valve opens and shuts."""

    level: float = math.nan
    since: float = 0.0
    missed: float = 0.0  # how far the model would have had it rise meanwhile
    doubt: float = 0.0  # of that: it is large while a neighbour is full, and refuses an unknown flow


class Levels:
    def __init__(self, config: Configuration, belief: Belief) -> None:
        self._tanks, self._feeders, self._belief = config.system.network.tanks, config.feeders, belief
        self.elements = np.array([belief.index[Unknown(Kind.LEVEL, name)] for name in self._tanks], dtype=np.int64)
        self.rates = dict.fromkeys(self._tanks, 0.0)  # for each second, as last predicted
        self.stuck: dict[str, bool] = {}  # and whether the tank should be filling
        self.ceilings = Ceilings(dict.fromkeys(self._tanks, _EMPTY))  # at which a valve seems to hold a tank
        self.read: set[str] = set()  # at this poll
        self.transmitters = {name: Transmitter() for name in self._tanks}
        self._plateaus = {name: _Plateau() for name in self._tanks}
        self._anchored: set[str] = set()  # those whose level in the filter follows on from their readings
        for name, limits in config.system.tanks.items():
            belief.assume(Unknown(Kind.LEVEL, name), self.share(name, limits.initial))

    def share(self, name: str, level: float) -> float:
        return (level - self._tanks[name].bottom) / max(self._tanks[name].height, 1e-9)

    def level(self, name: str, share: float) -> float:
        """In the model's unit."""
        return self._tanks[name].bottom + share * self._tanks[name].height

    def top(self, name: str) -> float:
        return self.ceilings.levels.get(name, 1.0)

    def see(self, levels: Mapping[str, float], speeds: Mapping[str, float], now: float, moment: float) -> None:
        """Take one poll's readings. One that comes back after a gap, or comes unstuck, is taken as it is."""
        self.read = set(levels)
        self.ceilings.review({name: self.share(name, level) for name, level in levels.items()}, now)
        for name, level in levels.items():
            transmitter = self.transmitters[name]
            back = moment - transmitter.read_at > UNBROKEN
            transmitter.see(self.share(name, level), moment)
            if back or not abs(transmitter.reading - self._plateaus[name].level) <= NOISE:
                self._plateaus[name] = _Plateau(transmitter.reading, moment)
            if back or name not in self._anchored or (name in self.stuck and transmitter.is_news):
                self._belief.assume(Unknown(Kind.LEVEL, name), self._corrected(name, speeds), 1.0)
                self._anchored.add(name)
                self.stuck.pop(name, None)
                self.rates[name], transmitter.is_news = 0.0, True

    def start_afresh(self, names: Collection[str]) -> None:
        self._anchored -= set(names)

    def surprising(self, speeds: Mapping[str, float], unsettled: Collection[str], seconds: float) -> bool:
        """Whether a reading is far from its prediction so long after the last step, or is a slow telemetry's report."""
        for name in self._news(unsettled):
            predicted = self._belief.value(Kind.LEVEL, name) + self.rates[name] * seconds
            doubt = max(abs(self._corrected(name, speeds) - predicted), self._belief.sigma(Kind.LEVEL, name) / 10)
            if doubt > UNMISTAKABLE or self.transmitters[name].gaps[-1] > RECENT:
                return True
        return False

    def present(self, name: str, speeds: Mapping[str, float], seconds: float) -> float:
        """The best level, so long after the last step. Where the reading and the filter differ, it is the lower."""
        predicted = self._belief.value(Kind.LEVEL, name) + self.rates[name] * seconds
        transmitter = self.transmitters[name]
        if name not in self.read or name in self.stuck:
            return predicted
        reading = min(self._corrected(name, speeds, least=NOISE), transmitter.reading)
        if transmitter.read_at - transmitter.changed_at <= RECENT:
            return reading
        return min(predicted, reading) if transmitter.overdue(0.0) else predicted

    def full(self) -> list[str]:
        return [k for k in self._tanks if self._belief.value(Kind.LEVEL, k) >= self.top(k) - _FULL]

    def at_an_end(self, linear: LinearModel) -> set[str]:
        """The tanks that are empty, or are full and offered more."""
        offered = dict(zip(self._tanks, linear.outputs(self._belief) - linear.refused, strict=False))
        empty = {name for name in self._tanks if self._belief.value(Kind.LEVEL, name) <= _EMPTY}
        return empty | {name for name in self.full() if offered[name] > 0}

    def predict(self, linear: LinearModel, decay: Floats, noise: Floats, seconds: float) -> None:
        """Move the filter on."""
        belief, count, outputs = self._belief, len(self._tanks), linear.outputs(self._belief)
        mean, gains = belief.filter.mean * decay, seconds * self._gains()
        coupling = np.vstack([linear.slopes[:count] * gains[:, None], np.zeros((count, len(mean)))])
        biases = [belief.index[Unknown(Kind.BIAS, name)] for name in self._tanks]
        # Only the pumps are known well enough to show an area. As a regressor, the swing of demand would bias it.
        lasting = outputs - linear.patterned - linear.slopes @ (belief.filter.mean * belief.passing)
        for row, name in enumerate(self._tanks):
            coupling[row, belief.index[Unknown(Kind.RESPONSE, name)]] = lasting[row] * seconds / self._storage_m3(name)
            coupling[count + row, belief.index[Unknown(Kind.DRIFT, name)]] = seconds / HOUR
            plateau = self._plateaus[name]
            plateau.missed = max(plateau.missed + outputs[row] * gains[row], 0.0)
        mean[biases] += coupling[count:] @ mean
        # A real tank may be a little taller than the model's, so its reading may carry the level beyond the ends.
        readings = np.nan_to_num([self.transmitters[name].reading for name in self._tanks], nan=0.5)
        tops = np.maximum([self.top(name) for name in self._tanks], readings)
        mean[self.elements] = np.clip(mean[self.elements] + outputs[:count] * gains, np.minimum(readings, 0.0), tops)
        belief.filter.predict(
            mean, decay, np.array([*self.elements, *biases], dtype=np.int64), coupling, noise, seconds
        )

    def blur(self, flows_m3s: Floats, seconds: float, together: bool = True) -> None:
        """So much more or less may have flowed into the tanks for so long: into all `together`, or into each alone."""
        moves = flows_m3s[: len(self._tanks)] * self._gains() * seconds
        self._belief.filter.covariance[np.ix_(self.elements, self.elements)] += (
            np.outer(moves, moves) if together else np.diag(moves**2)
        )

    def follow(self, outputs: Floats) -> None:
        self.rates = dict(zip(self._tanks, (outputs[: len(self._tanks)] * self._gains()).tolist(), strict=True))

    def gained_m3(self, before: Floats, inflows_m3: Floats | float = 0.0) -> dict[str, float]:
        """What each tank has gained beyond these inflows since the filter's mean was so, at its area in plans."""
        storage = np.array([self._storage_m3(k) / (1 + self._belief.planned(Kind.RESPONSE, k)) for k in self._tanks])
        gained = (self._belief.filter.mean - before)[self.elements] * storage - inflows_m3
        return dict(zip(self._tanks, gained.tolist(), strict=True))

    def believe(self, name: str) -> bool:
        """Take a reading as it stands. False if it was believed already."""
        self.start_afresh([name])
        return any([self.stuck.pop(name, None) is not None, self.ceilings.forget(name)])

    def innovations(
        self, speeds: Mapping[str, float], unsettled: Collection[str], refusing: Collection[str]
    ) -> Iterator[tuple[float, Floats, float]]:
        """Each with its slopes and its noise. A tank that is empty, or `refusing` water, does stand still."""
        empty = (name for name in self.read if self.transmitters[name].reading <= _EMPTY)
        for name in sorted({*self._news(unsettled), *empty, *self.read.intersection(refusing)} - self.stuck.keys()):
            transmitter, slopes = (
                self.transmitters[name],
                {Unknown(Kind.LEVEL, name): 1.0, **self._errors(name, speeds)},
            )
            since = self.rates[name] * min(transmitter.read_at - transmitter.changed_at, RECENT)
            transmitter.is_news, row = False, self._belief.row(slopes)
            yield transmitter.reading + since - float(row @ self._belief.filter.mean), row, transmitter.noise

    def watch_still(self, speeds: Mapping[str, float]) -> None:
        """Judge each reading that stands still while the filter's level has moved away from it."""
        for name in self.read - self.stuck.keys():
            transmitter, missed = self.transmitters[name], self._belief.value(Kind.LEVEL, name)
            missed -= self._corrected(name, speeds)
            # The doubt grows without end while the tank's range bounds what is missed, so it is bounded too.
            doubt = min(PROVEN * self._belief.sigma(Kind.LEVEL, name), 2 * UNMISTAKABLE)
            plateau = self._plateaus[name]
            plateau.doubt = max(plateau.doubt, doubt)
            if transmitter.reading > _HELD_ABOVE and (missed > 0 or plateau.missed):
                held = 0 < min(max(_EMPTY, plateau.doubt), 1 - _FULL - plateau.level) < plateau.missed
                if held and transmitter.overdue(UNBROKEN, plateau.since):
                    self.ceilings.note(name, transmitter.reading)  # stopping the pumps will show if it is stuck
                    self._plateaus[name] = _Plateau()
                    self.start_afresh([name])
            elif abs(missed) > max(UNMISTAKABLE, doubt) and transmitter.overdue(2 * UNBROKEN):
                self.stuck[name] = missed > 0
                self.ceilings.forget(name)

    def _storage_m3(self, name: str) -> float:
        """What the model's tank would hold if it were as wide all the way up as it is at the water."""
        tank, share = self._tanks[name], min(max(self._belief.value(Kind.LEVEL, name), NOISE), 1 - NOISE)
        above, below = (tank.volume_m3(self.level(name, share + side * NOISE)) for side in (1, -1))
        return max((above - below) / (2 * NOISE), 1e-9)

    def _gains(self) -> Floats:
        """How far a cubic metre moves each level."""
        return np.array([(1 + self._belief.value(Kind.RESPONSE, k)) / self._storage_m3(k) for k in self._tanks])

    def _news(self, unsettled: Collection[str]) -> Iterator[str]:
        for name in self.read:
            if self.transmitters[name].is_news and not any(pump in unsettled for pump in self._feeders[name]):
                yield name

    def _errors(self, name: str, speeds: Mapping[str, float]) -> dict[Unknown, float]:
        surges = (Unknown(Kind.SURGE, name, pump) for pump in self._feeders[name] if speeds.get(pump))
        return dict.fromkeys([Unknown(Kind.BIAS, name), *surges], 1.0)

    def _corrected(self, name: str, speeds: Mapping[str, float], least: float = 0.0) -> float:
        """The reading without its known errors, where those come to so much."""
        error = sum(self._belief.value(*unknown) for unknown in self._errors(name, speeds))
        return self.transmitters[name].reading - (error if abs(error) >= least else 0.0)
