"""How a study is going, in a few words."""

from optimizer.system.plan import Plan


def cost_so_far(cost: float | None) -> str:
    return "nothing keeps every limit yet" if cost is None else f"best so far: {cost:,.2f}"


def plan_so_far(plan: Plan) -> str:
    return cost_so_far((plan.cost or plan.energy_kwh) if plan.feasible else None)
