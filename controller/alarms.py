"""The alarms that follow from the state of the tanks, the starts and the plan."""

from collections.abc import Mapping

from controller.history import SwitchHistory
from controller.journal import Journal
from controller.status import AlarmCode
from optimizer.plan import Plan
from optimizer.system import System

_RAISE, _CLEAR = 0.001, -0.005  # how far outside the band, as a share of it; the gap keeps ripples from chattering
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
                journal.alarm(code, f"Tank {name} is at {level:.2f} {unit}, {where} of {limit:g} {unit}.", name)
            elif excess < _CLEAR * (limits.max - limits.min):
                journal.alarm(code, None, name)


def watch_starts(journal: Journal, system: System, history: SwitchHistory, now: float) -> None:
    """Called after the gate and before the write, so that no extra start is made without its alarm."""
    for link, limits in system.scheduled.items():
        record, most = history.records.get(link), limits.max_starts
        message = None
        if record and most is not None:
            used = record.starts_used(now)
            if used > most:
                who = "to protect supply" if record.started_by_us else "the last not by pumpd"
                message = f"{link} has made {used} starts in 24 h, {who}; its max_starts is {most}."
            elif record.started_by_us and used + len(record.unseen) > most:
                message = f"{link} may be over its max_starts of {most}: it has made {used}, and was unseen for a time."
        journal.alarm(AlarmCode.EXTRA_START, message, link)


def watch_plan(journal: Journal, plan: Plan | None, replan: float, now: float) -> None:
    stale = plan is not None and now - plan.begins > _STALE_AFTER_REPLANS * replan
    message = "The plan has missed two re-plans; look for another alarm that says why."
    journal.alarm(AlarmCode.PLAN_STALE, message if stale else None)
