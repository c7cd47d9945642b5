"""What the planner is told of the plant."""

from controller.configuration import Configuration
from controller.operator.orders import Orders, without_overlap
from controller.safety.control import Safety
from controller.sensing.sensors import Sensors
from optimizer.plan import Plan
from optimizer.situation import Situation


def margins(sensors: Sensors, safety: Safety, plan: Plan | None) -> dict[str, float]:
    """How far inside its band plans keep each tank: for the forecast's error, and to stay clear of the supply guard."""
    clear = safety.supply.margins(plan)
    return {name: max(margin, clear[name]) for name, margin in sensors.observer.forecaster.margins().items()}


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
