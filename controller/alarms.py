"""The alarms that follow from the state of the tanks, the starts and the plan."""

from collections.abc import Collection, Mapping

from controller.history import SwitchHistory
from controller.journal import Journal
from controller.status import AlarmCode
from optimizer.plan import Limit, Plan
from optimizer.system import System

_RAISE, _CLEAR = 0.001, -0.005  # how far outside the band, as a share of it; the gap keeps ripples from chattering
_AT_RISK = 0.05  # of a tank's height: a plan that goes further below its floor than this is a threat to supply
_MOST_NAMED = 6
_STALE_AFTER_REPLANS = 2.5


def floor_now(system: System, tank: str, now: float) -> float:
    limits = system.tanks[tank]
    return limits.floor(system.clock.time_of_day(now)) if limits.floors else limits.min


def watch_tanks(journal: Journal, system: System, levels: Mapping[str, float], now: float) -> None:
    unit = system.network.units.length
    for name, level in levels.items():
        limits, floor = system.tanks[name], floor_now(system, name, now)
        sides = [(AlarmCode.TANK_LOW, floor - level, "below its floor", floor)]
        sides += [(AlarmCode.TANK_HIGH, level - limits.max, "above its max", limits.max)] * (not limits.may_fill)
        for code, excess, where, limit in sides:
            if excess > _RAISE * (limits.max - limits.min):
                journal.alarms.set(code, f"Tank {name} is at {level:.2f} {unit}, {where} of {limit:g} {unit}.", name)
            elif excess < _CLEAR * (limits.max - limits.min):
                journal.alarms.set(code, None, name)


def watch_starts(journal: Journal, system: System, history: SwitchHistory, now: float) -> None:
    """Called after the gate and before the write, so that no extra start is made without an alarm of its own."""
    for link, limits in system.scheduled.items():
        record, most = history.records.get(link), limits.max_starts
        if record and most is not None and (used := record.starts_used(now)) > most:
            who = "to protect supply" if record.started_by_us else "the last not by pumpd"
            message = f"{link} has made {used} starts in 24 h, {who}; its max_starts is {most}."
            journal.alarms.set(AlarmCode.EXTRA_START, message, link, occurrence=record.starts_by_us)
        else:
            journal.alarms.set(AlarmCode.EXTRA_START, None, link)


def watch_losses(journal: Journal, feeders: Mapping[str, Collection[str]]) -> None:
    """For each tank that loses water, the pumps that run to feed it."""
    messages = {}
    for tank, pumps in feeders.items():
        dry = f" whether {' or '.join(pumps)} moves no water," * bool(pumps)
        what = f"Tank {tank} loses more water than demand explains"
        messages[tank] = f"{what}: look for a burst,{dry} or a transmitter that drifts down."
    journal.alarms.set_all(AlarmCode.WATER_LOSS, messages)


def watch_violations(journal: Journal, system: System, plan: Plan, unproven: Collection[str]) -> None:
    """One alarm for a loss of supply, and one that names the limits given up.

    Neither is cleared by a plan that counts on an `unproven` pump: one that has failed to start, and not run since.
    """
    on_trial = [link for link in unproven if any({**plan.pumps, **plan.valves}[link])]
    heights = {name: tank.top - tank.bottom for name, tank in system.network.tanks.items()}
    no_supply = [v for v in plan.violations if v.limit is Limit.SUPPLY]
    too_low = [v for v in plan.violations if v.limit is Limit.TANK_MIN and v.shortfall > _AT_RISK * heights[v.subject]]
    firsts = [min(kind, key=lambda violation: violation.at).message for kind in (no_supply, too_low) if kind]
    broken = [violation.message for violation in plan.violations]
    if (more := len(broken) - _MOST_NAMED) > 0:
        broken[_MOST_NAMED:] = [f"The plan lists {more} more."]
    for code, opening, details, hope in (
        (AlarmCode.SUPPLY_AT_RISK, "No plan can keep up supply.", firsts, "Supply holds"),
        (AlarmCode.PLAN_BREAKS_LIMIT, "The plan breaks a limit:", broken, "The plan keeps its limits"),
    ):
        message = " ".join([opening, *details]) if details else None
        if not message and on_trial and journal.alarms.active(code):
            message = f"{hope} only if {' and '.join(on_trial)} can be started at the next attempt."
        journal.alarms.set(code, message)


def watch_plan(journal: Journal, plan: Plan | None, replan: float, now: float) -> None:
    stale = plan is not None and now - plan.begins > _STALE_AFTER_REPLANS * replan
    message = "The plan has missed two re-plans; look for another alarm that says why."
    journal.alarms.set(AlarmCode.PLAN_STALE, message if stale else None)
