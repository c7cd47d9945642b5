"""Which tank and which periods a pump's trigger levels belong to, and the levels as EPANET rules."""

from collections.abc import Mapping

import numpy as np

from optimizer.epanet.controlled_links import find_controlled_links
from optimizer.epanet.inp_text import quoted
from optimizer.system.clock import DAY, HOUR, DailyWindow
from optimizer.system.topology import fed_tanks, parallel_pumps
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

_MINUTE = 60


def pump_tanks(system: System, named: Mapping[str, str | None]) -> dict[str, str]:
    """Choose the tank that each pump follows, and leave out a pump that has none.

    It is the tank that the site names; else the one that the pump's controls test, or its station's; else one that it
    feeds. A station that feeds several tanks gives each a pump in turn.
    """
    network = system.network
    followed = {
        controlled.link: controlled.by_level[0].tank
        for controlled in find_controlled_links(network)
        if controlled.by_level
    }
    station_of = {pump: station for station in parallel_pumps(network) for pump in station}
    found = {}
    for pump in system.pumps:
        station, fed = station_of[pump], fed_tanks(network, pump) or [""]
        choices = (named.get(pump), *map(followed.get, (pump, *station)), fed[station.index(pump) % len(fed)])
        if tank := next(filter(None, choices), None):
            found[pump] = tank
    return found


def tariff_periods(system: System, start: float, most: int, days: int = 1) -> dict[DailyWindow, float]:
    """The periods of the mean day from `start`, each with its mean price. While there are too many, the two neighbours
    whose prices differ least are joined.
    """
    moments = start + _MINUTE * (np.arange(days * DAY // _MINUTE) + 0.5)
    first_minute = system.clock.time_of_day(start) // _MINUTE
    mean_day = system.pricing.rates(moments.tolist()).weight.reshape(days, DAY // _MINUTE, -1).mean(axis=0)
    prices = np.roll(mean_day, first_minute, axis=0)  # [minute of the day, pump]
    begins = np.flatnonzero((prices != np.roll(prices, 1, axis=0)).any(axis=1)).tolist()
    while len(begins) > 1:
        lengths = np.diff(begins, append=begins[0] + len(prices))
        means = np.add.reduceat(np.roll(prices, -begins[0], axis=0), np.subtract(begins, begins[0])) / lengths[:, None]
        if len(begins) <= most:
            edges = [_MINUTE * begin for begin in (*begins, begins[0])]
            return {DailyWindow(*edges[k : k + 2]): float(means[k].mean()) for k in range(len(begins))}
        gaps = ((means - np.roll(means, 1, axis=0)) ** 2).sum(axis=1)
        del begins[int(np.argmin(gaps / (1 / lengths + 1 / np.roll(lengths, 1))))]
    return {DailyWindow(0, 0): float(prices.mean())}


def rule_step(check_step: int) -> int:
    """How often rules are tested: EPANET's own default."""
    return max(check_step // 10, 1)


def hour_and_minute(time_of_day: int) -> str:
    return f"{time_of_day % DAY // HOUR:02}:{time_of_day % HOUR // _MINUTE:02}"


def rules(triggers: TriggerSet) -> list[str]:
    """Write a rule to start and a rule to stop each pump in each period. The trigger level is the last premise."""
    written = []
    for number, (pump, trigger) in enumerate(triggers.pumps.items(), 1):
        start = "STATUS IS OPEN" if trigger.speed == 1 else f"SETTING IS {trigger.speed:g}"
        for period, (window, levels) in enumerate(zip(triggers.windows, trigger.periods, strict=True), 1):
            for name, level, action in (
                ("on", f"BELOW {levels.on:.10g}", start),
                ("off", f"ABOVE {levels.off:.10g}", "STATUS IS CLOSED"),
            ):
                premises = "\nAND ".join([*_during(window), f"TANK {quoted(trigger.tank)} LEVEL {level}"])
                written.append(
                    f"RULE pumpd-{number}-{period}-{name}\nIF {premises}\nTHEN PUMP {quoted(pump)} {action}\n"
                )
    return written


def _during(window: DailyWindow) -> list[str]:
    """The premises that hold during a window of the day."""
    if window.begin == window.end:
        return []
    premises = [
        f"SYSTEM CLOCKTIME {relation} {hour_and_minute(time)}"
        for relation, time in ((">=", window.begin), ("<", window.end))
        if time
    ]
    return premises if window.begin < window.end else ["\nOR ".join(premises)]  # in EPANET, OR binds before AND
