"""What it costs to refill the tanks by the same hour every day, against refilling them when power is cheapest."""

from dataclasses import dataclass

from adapters.simulation.backtest.run import Backtest


@dataclass(frozen=True)
class DailyTarget:
    """The extra cost of `refill = "daily"` over a whole backtest."""

    cost: float
    share: float  # of the cost with the daily target
    measured: bool  # by a second run of the controller; otherwise it is an estimate


def daily_target(result: Backtest) -> DailyTarget | None:
    """None if the run cannot tell."""
    ours, is_daily = result.ours, result.ours.log.system.refill == "daily"
    if result.other_refill:
        daily, cheapest = (ours, result.other_refill) if is_daily else (result.other_refill, ours)
        between = result.between(cheapest, daily)
        share = between.saving_share
        return None if share is None else DailyTarget(between.corrected_saving, share, measured=True)
    if ours.plan.cost <= 0 or ours.falls_short or (cost := ours.daily_target_cost) is None:
        return None
    return DailyTarget(cost, cost / (ours.plan.cost if is_daily else ours.plan.cost + cost), measured=False)
