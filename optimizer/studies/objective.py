"""Compare whole plans by what the site minimises."""

from optimizer.system.plan import Plan
from optimizer.system.water_system import System


def objective_of(system: System, plan: Plan) -> float:
    """Usually the cost. Where there is no price or no CO2 figure to go by, it is the energy, as in the search."""
    wanted = system.pricing.objective
    cost = plan.cost + wanted.energy_price * plan.energy_kwh + wanted.co2_price * plan.co2_kg
    return {"cost": cost, "co2": plan.co2_kg, "energy": 0.0}[wanted.minimise] or plan.energy_kwh
