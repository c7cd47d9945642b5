"""What would go wrong with a site, in sentences that say how to mend it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

from adapters.inputs.site.messages import listed
from adapters.survey.runs import ModelRun, ModelRuns
from optimizer.epanet.bad_data import BadData, bad_data
from optimizer.epanet.duty_points import misfit_pumps
from optimizer.system.clock import HOUR
from optimizer.system.limits import TOLERANCE_M, TankLimits
from optimizer.system.network import Network, Tank
from optimizer.system.water_system import System

TOUCHING = 1e-3  # a level this near an end of its tank is at it
_PRICE_SAMPLE_STEP = 900


class Severity(StrEnum):
    """How grave a finding is. The gravest is listed first."""

    PROBLEM = "problem"  # pumpd cannot work until it is mended
    WARNING = "warning"
    NOTE = "note"


@dataclass(frozen=True)
class Finding:
    """One thing that `check` or `init` tells the user."""

    severity: Severity
    text: str


def model_findings(system: System, runs: ModelRuns, now: float) -> list[Finding]:
    """List what would go wrong with the model, its prices and its limits, the gravest first."""
    faults = data_faults(system.network)
    found = [Finding(Severity.PROBLEM if fault.fatal else Severity.WARNING, fault.text) for fault in faults]
    found += [*_pumps(system), *_prices(system, now)]
    if not any(fault.fatal for fault in faults):  # the results of such a model would only distract from its bad data
        found += _balance(runs.own)
        if is_sound(runs.own):
            found += [*_own_controls(system, runs.own), *_customers(system, runs), *_tanks(system, runs)]
    return sorted(found, key=lambda finding: list(Severity).index(finding.severity))


def data_faults(network: Network) -> list[BadData]:
    faults = bad_data(network)
    return faults if any(fault.fatal for fault in faults) else faults + misfit_pumps(network)


def is_sound(run: ModelRun) -> bool:
    """Whether most of the run's steps balanced, so that its levels and pressures mean something."""
    return len(run.unbalanced) * 2 < len(run.times)


def _warning(text: str) -> Finding:
    return Finding(Severity.WARNING, text)


def _pumps(system: System) -> Iterator[Finding]:
    if not system.network.pumps:
        yield _warning("The model has no pumps, so there are none to schedule; `pumpd design` can size its pipes.")
    elif not system.scheduled:
        yield _warning("Every pump has schedule = false, so there is nothing to plan.")
    if free := [name for name, pump in system.pumps.items() if pump.max_starts is None and not pump.min_run]:
        yield Finding(Severity.NOTE, f"Nothing limits the starts of {listed(free)}; set max_starts or min_run.")


def _prices(system: System, now: float) -> Iterator[Finding]:
    if not system.network.pumps:
        return
    rates = system.pricing.rates(range(int(now), int(now) + system.horizon, _PRICE_SAMPLE_STEP))
    priced = [bool(prices.any()) for prices in rates.price.T]
    yield from (Finding(Severity.NOTE, note) for note in rates.notes)
    if any(priced) and not all(priced):
        free = [pump for pump, has_price in zip(system.pricing.tariffs, priced, strict=True) if not has_price]
        yield _warning(f"There is no price for {listed(free)}, so plans take their energy to be free; add a [tariff].")


def _balance(own: ModelRun) -> Iterator[Finding]:
    if own.unbalanced:
        yield Finding(
            Severity.WARNING if is_sound(own) else Severity.PROBLEM,
            f"The model does not balance at {len(own.unbalanced)} of its {max(len(own.times), 1)} steps, first "
            f"{_after(own.unbalanced[0])}, even with damping. Run it in EPANET with a full status report, and look "
            "at Accuracy, and for valves or pumps that keep changing status.",
        )
    elif own.damped:
        yield Finding(Severity.NOTE, "The model balances only with damping (DAMPLIMIT 0.1), which pumpd adds itself.")


def _own_controls(system: System, own: ModelRun) -> Iterator[Finding]:
    tanks, limits = system.network.tanks, system.tanks
    if empty := [name for name, tank in tanks.items() if _runs_empty(own.levels[name], tank)]:
        yield _warning(f"The model's own controls empty {_named('tank', empty)}, so their cost is no fair yardstick.")
    full = [name for name, tank in tanks.items() if max(own.levels[name]) > tank.top - TOUCHING]
    if full := [name for name in full if not limits[name].may_fill]:
        mend = "set may_fill = true where an altitude valve shuts"
        yield Finding(Severity.NOTE, f"The model's own controls fill {_named('tank', full)}; {mend}.")


def _runs_empty(levels: list[float], tank: Tank) -> bool:
    """A tank that starts empty has not been emptied by the controls."""
    return any(before >= tank.bottom + TOUCHING > level for before, level in pairwise(levels))


def _customers(system: System, runs: ModelRuns) -> Iterator[Finding]:
    """Each customer is named once, with the gravest thing that befalls it."""
    network, unit = system.network, system.network.units.pressure
    least: dict[str, float] = {}
    for limit in system.pressures:
        least |= {node: max(limit.min, least.get(node, -math.inf)) for node in limit.ids}
    slack = TOLERANCE_M / network.units.metres_per_pressure
    below = {node for node, bound in least.items() if runs.lowest_pressure(node) < bound - slack}
    failed = {name: customer for name, customer in runs.customers.items() if not customer.served}
    if cut_off := [name for name, customer in failed.items() if customer.cut_off]:
        yield _warning(
            f"The model's own controls at times cut off {_named('customer', cut_off)}, so their cost is no fair "
            "yardstick. Plans keep a customer connected whenever the pumps can."
        )
    if low := sorted(failed.keys() - cut_off, key=lambda name: (failed[name].lowest, name)):
        needed = f"the required {network.required_pressure:g} {unit}" if network.required_pressure else "zero"
        yield _warning(
            f"Under the model's own controls the pressure falls below {needed} at {_named('customer', low)}, as far "
            f"as {failed[low[0]].lowest:.1f} {unit}; check the elevation and the feed. Plans keep such a "
            "customer connected, and keep the pressure of all the others."
            + (" If no plan keeps its pressure.min, list it in pressure.except." if below.intersection(low) else "")
        )
    if short := sorted(below - failed.keys(), key=lambda node: (runs.lowest_pressure(node) - least[node], node)):
        yield _warning(
            f"Under the model's own controls the pressure falls below its limit at {_named('node', short)}, by up to "
            f"{least[short[0]] - runs.lowest_pressure(short[0]):.2f} {unit}; if no plan keeps it either, lower "
            "pressure.min or use pressure.except."
        )


def _tanks(system: System, runs: ModelRuns) -> Iterator[Finding]:
    unit = system.network.units.length
    for name, limits in system.tanks.items():
        if not limits.min <= limits.initial <= (math.inf if limits.may_fill else limits.max):
            yield _warning(
                f"Tank {name} starts at {limits.initial:g} {unit}, outside its band; set tanks.{name}.initial."
            )
        elif fall := _falls_anyway(name, limits, runs):
            yield _warning(fall)
        elif (target := end_target(limits)) is not None and (best := best_end(name, target, runs)) < target:
            yield _warning(
                f"Tank {name} must end at {target:g} {unit} but gets back to only {best:.2f} with the pumps flat out; "
                f"lower tanks.{name}.end."
            )


def end_target(limits: TankLimits) -> float | None:
    if limits.end == "free":
        return None
    return (limits.initial if limits.end == "start" else limits.end) - (limits.end_tolerance or 0)


def best_end(tank: str, wanted: float, runs: ModelRuns) -> float:
    """Return the highest end level that the runs reach, or `wanted` if they reach that or prove nothing."""
    ends = []
    for run in _best_cases(tank, runs):
        if not (run.finished and is_sound(run)) or run.levels[tank][-1] > wanted - TOUCHING:
            return wanted
        ends.append(run.levels[tank][-1])
    return max(ends)


def best_low(tank: str, runs: ModelRuns) -> float:
    """Return the highest level above which one of the runs keeps a tank."""
    return max(min(run.levels[tank]) for run in _best_cases(tank, runs) if is_sound(run))


def _falls_anyway(tank: str, limits: TankLimits, runs: ModelRuns) -> str | None:
    falls = []
    for run in _best_cases(tank, runs):
        levels = zip(run.times, run.levels[tank], strict=True)
        below = [time for time, level in levels if level < limits.min - TOUCHING]
        if not below or not is_sound(run):
            return None
        falls.append((min(run.levels[tank]), below[0]))
    lowest, time = max(falls)
    empties = lowest < runs.system.network.tanks[tank].bottom + TOUCHING
    return (
        f"Tank {tank} {'empties' if empties else f'falls to {lowest:.2f}'} whatever the pumps do: even with them flat "
        f"out it is below its min of {limits.min:g} {_after(time)}. Check the demands and what feeds it"
        + ("." if empties else f", or lower tanks.{tank}.min.")
    )


def _best_cases(tank: str, runs: ModelRuns) -> Iterator[ModelRun]:
    """The runs most likely to keep a tank high; a later one is made only if the earlier ones fail."""
    yield runs.own
    yield runs.without(frozenset())
    yield runs.fullest(tank)


def _named(kind: str, names: list[str]) -> str:
    return f"{kind}{'s' * (len(names) > 1)} {listed(names)}"


def _after(seconds: int) -> str:
    return f"after {seconds / HOUR:.1f} h" if seconds else "at the start"
