"""The real plant's one account: its samples, totals and peaks, and the hours that they add up to."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import pairwise

from controller.configuration import Configuration
from controller.estimation.forecaster import Forecaster
from controller.operator.journal import Journal
from controller.operator.status import Totals
from controller.ports import SAMPLE_EVERY, Sample
from controller.saving.bills import Billed, Peak, Peaks, Spell, bill_for, stored_m3, usage
from controller.saving.hours import Hour
from optimizer.system.clock import HOUR
from optimizer.system.pricing.pricing import GENERAL

_LEAST_SEEN = 0.75 * HOUR
_EMPTY = 0.01  # of a tank's height
_KEPT_EACH_HOUR = 0.995  # a week's memory


@dataclass(frozen=True)
class Observation:
    """The plant at one poll."""

    at: float
    levels: Mapping[str, float]  # of every tank
    running: Mapping[str, float]
    power_kw: Sequence[float]  # measured, where it is
    model_kw: Sequence[float]  # on the makers' efficiency curves
    flow_shares: Mapping[str, float]  # of its curve's flow, for each pump that is measured to be off it
    water_cost: float  # for each hour
    unavailable: Sequence[str]
    tank_out: bool  # one is booked out, which the twin cannot follow
    advisory: bool
    in_control: bool
    unread: Sequence[str] = ()  # the tanks whose level is only an estimate
    area_shares: Mapping[str, float] = field(default_factory=dict)  # of each tank that is found to differ


@dataclass
class _Sums:
    """The stored document "account"."""

    totals: Totals
    peaks: dict[str, Peak] = field(default_factory=dict)
    period: tuple[float, float] | None = None  # with `peak_kw`, the one peak that the first release kept
    peak_kw: float = 0.0


@dataclass
class _OpenHour:
    """The stored document "hour"."""

    peaks: Billed = field(default_factory=dict)
    kwh: dict[str, tuple[float, float]] = field(default_factory=dict)  # each pump's lately, measured and modelled
    seen: list[Observation] = field(default_factory=list)
    left: list[Observation] = field(default_factory=list)  # the hour that the clock last jumped away from
    left_peaks: Billed = field(default_factory=dict)
    left_meters: dict[str, Peak] = field(default_factory=dict)


class Account:
    """It keeps an observation every five minutes and at each switch, with the mean power until the next."""

    def __init__(self, config: Configuration, forecaster: Forecaster, journal: Journal, now: float) -> None:
        self._config, self._forecaster, self._journal = config, forecaster, journal
        self._polled: Observation | None = None
        sums = journal.load("account", _Sums) or _Sums(Totals(now))
        self.totals = sums.totals
        self._meters = {GENERAL: Peak(sums.period, sums.peak_kw)} if sums.period else sums.peaks
        self._hour = hour = journal.load("hour", _OpenHour) or _OpenHour()
        if not all(map(self._fits, hour.seen + hour.left)):  # the model has been changed
            hour.seen, hour.left = [], []

    @property
    def peaks(self) -> Peaks:
        return Peaks(self._meters, self._hour.peaks)

    @property
    def power_kw(self) -> float:
        return sum(self._polled.power_kw) if self._polled else 0.0

    def price(self, now: float) -> float:
        """The mean over the pumps."""
        return statistics.fmean(self._config.system.pricing.rates([now]).price[0].tolist() or [0.0])

    def keeps(self, new: Observation) -> bool:
        """Take the power of one poll. Returns True if the observation is to be entered."""
        hour, polled = self._hour, self._polled
        self._polled = new
        if hour.seen and abs(new.at - hour.seen[-1].at) >= HOUR:
            self._jump(new.at)
        if hour.seen and new.at < hour.seen[-1].at:  # the clock was set back
            hour.seen = [one for one in hour.seen if one.at < new.at]
        if not hour.seen:
            return True
        last = hour.seen[-1]
        if polled and last.at < polled.at < new.at:
            share = (new.at - polled.at) / (new.at - last.at)
            power_kw = [a + (b - a) * share for a, b in zip(last.power_kw, polled.power_kw, strict=True)]
            hour.seen[-1] = replace(last, power_kw=power_kw)
        same = (new.running, new.in_control, new.advisory) == (last.running, last.in_control, last.advisory)
        return not same or new.at // SAMPLE_EVERY != last.at // SAMPLE_EVERY

    def enter(self, new: Observation) -> Hour | None:
        """Returns the hour that it has ended, if it has ended one."""
        seen, ended, begins = self._hour.seen, None, new.at // HOUR * HOUR
        if seen and seen[0].at < begins:
            self._hour.seen = []
            if new.at - seen[-1].at <= self._longest_spell:
                self._book(seen[-1], begins)
                seen.append(replace(seen[-1], at=begins, levels=new.levels))
                self._hour.seen.append(seen[-1])
            ended = self._close(seen)
        if self._hour.seen:
            self._book(self._hour.seen[-1], new.at)
        self._hour.seen.append(new)
        read = {name: level for name, level in new.levels.items() if name not in new.unread}
        self._journal.sample(Sample(new.at, read, new.running, self.power_kw, self.price(new.at)))
        self._journal.save("account", {"totals": self.totals, "peaks": self._meters})
        self._journal.save("hour", self._hour)
        return ended

    def _book(self, last: Observation, until: float) -> None:
        """Time that was not seen is not booked."""
        if not 0 < until - last.at <= self._longest_spell:
            return
        system, totals, spell = self._config.system, self.totals, Spell(last.at, until, last.power_kw)
        used = usage(system, [spell])
        kwh = sum(line.kwh for line in used)
        self.totals = replace(
            totals,
            energy_kwh=totals.energy_kwh + kwh,
            cost=totals.cost + sum(line.kwh * line.price for line in used),
            co2_kg=totals.co2_kg + kwh * float(system.pricing.rates([last.at]).co2_kg[0]),
        )
        self.peaks.add(system, spell)

    def _fits(self, one: Observation) -> bool:
        network = self._config.system.network
        return one.levels.keys() == network.tanks.keys() and len(one.power_kw) == len(network.pumps)

    def _jump(self, to: float) -> None:
        """A wrong clock may come back, and then the hour and the billing period go on from where it left them."""
        hour = self._hour
        if hour.left and 0 <= to - hour.left[-1].at < abs(to - hour.seen[-1].at):
            hour.seen, hour.left = hour.left, []
            hour.peaks, self._meters = hour.left_peaks, hour.left_meters or self._meters
        else:
            hour.left, hour.left_peaks, hour.left_meters = deepcopy((hour.seen, hour.peaks, self._meters))

    @property
    def _longest_spell(self) -> float:
        return SAMPLE_EVERY + self._config.longest_gap

    def _close(self, seen: Sequence[Observation]) -> Hour | None:
        system, first, last = self._config.system, seen[0], seen[-1]
        steps = [(a, b.at - a.at) for a, b in pairwise(seen) if b.at - a.at <= self._longest_spell]
        if not (seen_seconds := sum(seconds for _, seconds in steps)):
            return None
        hour, tanks = int(first.at // HOUR), system.network.tanks.items()
        # The twin can be held only against a whole hour, so the pumps are taken to have run on through a short gap.
        whole = seen_seconds >= _LEAST_SEEN and last.at - first.at >= HOUR - self._config.longest_gap
        spells = [
            Spell(a.at, b.at, a.power_kw, a.water_cost) for a, b in pairwise(seen) if whole or (a, b.at - a.at) in steps
        ]
        starts = Counter(k for a, b in pairwise(seen) for k, on in b.running.items() if on and a.running.get(k) == 0)
        away = [link for link in system.scheduled if sum(s for a, s in steps if link in a.unavailable) > HOUR / 2]
        empty = any(one.levels[name] < tank.bottom + _EMPTY * tank.height for one in seen for name, tank in tanks)
        measured = self._forecaster.measured.get(hour, {})
        demand = self._forecaster.factors(hour) | measured
        stored = stored_m3(system, first.levels, last.levels, last.area_shares)
        return Hour(
            at=hour * HOUR,
            advisory=all(one.advisory for one, _ in steps),
            seen_seconds=seen_seconds,
            control_seconds=sum(seconds for one, seconds in steps if one.in_control),
            comparable=whole and not empty and not any(one.tank_out for one in seen),
            levels=first.levels,
            running=first.running,
            unavailable=away,
            demand=demand,
            drawn_m3=self._forecaster.volume_m3(demand, hour),
            measured_m3=self._forecaster.volume_m3(measured, hour),
            flow_shares=last.flow_shares,
            area_shares=last.area_shares,
            power_factors=self._power_factors(steps),
            actual=bill_for(system, spells, stored, starts, self.peaks.charge(system, first.at)),
        )

    def _power_factors(self, steps: Sequence[tuple[Observation, float]]) -> dict[str, float]:
        """A worn pump would draw more under local control too, so the twin's power is scaled as the meters show."""
        for column, pump in enumerate(self._config.system.network.pumps):
            real, model = (kwh * _KEPT_EACH_HOUR for kwh in self._hour.kwh.get(pump, (0.0, 0.0)))
            real += sum(one.power_kw[column] * seconds / HOUR for one, seconds in steps)
            model += sum(one.model_kw[column] * seconds / HOUR for one, seconds in steps)
            self._hour.kwh[pump] = real, model
        factors = {pump: round(real / model, 4) for pump, (real, model) in self._hour.kwh.items() if real and model}
        return {pump: factor for pump, factor in factors.items() if factor != 1}
