"""What the planner is told of the plant."""

from controller.configuration import Configuration
from controller.operator.orders import Orders, without_overlap
from controller.safety.control import Safety
from controller.sensing.sensors import Sensors
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation


def margins(sensors: Sensors, safety: Safety, plan: Plan | None) -> dict[str, float]:
    """How far inside its band plans keep each tank.

    That is for the forecast's error, or to stay clear of the supply guard, and for any drift that is suspected.
    """
    clear, errors = safety.supply.margins(plan), sensors.observer.forecaster.margins()
    return {name: max(error, clear[name]) + sensors.balance.suspected(name) for name, error in errors.items()}


def present_situation(
    config: Configuration, sensors: Sensors, safety: Safety, orders: Orders, plan: Plan | None, now: float
) -> Situation:
    return Situation(
        now=now,
        levels=sensors.levels(plan, now),
        past=safety.history.past(),
        holds=without_overlap([*safety.equipment.holds(now), *orders.holds()]),
        demand=sensors.observer.forecaster.forecast(now, config.system.horizon),
        margins=margins(sensors, safety, plan),
        peak_kw=sensors.account.peak_kw,
        extra_starts=config.settings.extra_starts,
    )
