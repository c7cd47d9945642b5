"""Hours of supply in a plant's log, and what a backtest says of the daily target."""

import pytest

from adapters.simulation.backtest.daily_target import daily_target
from adapters.simulation.backtest.run import Backtest, PlantRun
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.simulation.plant.supply import least_hours_of_supply
from optimizer.system.plan import Limit
from tests.controller.hill import at, hill_site


def local(site, begin, end, **disturbances):
    plant = SimulatedPlant(site, at(begin), Disturbances(demand_bias=0.2, **disturbances))
    plant.advance_to(at(end))
    return plant.log


def test_the_least_hours_are_those_for_which_a_real_cut_at_the_worst_moment_leaves_water():
    log = local(hill_site(), 4, 9)
    start = log.starts("B1")[-1]
    cut = tuple(Event(Fault.TRIP, pump, start) for pump in log.system.pumps)
    dry_minute = (local(hill_site(), 4, 14, events=cut).levels["W"] < 0.005).argmax()
    assert least_hours_of_supply(log)["W"] == pytest.approx((at(4) - start) / 3600 + dry_minute / 60, abs=0.05)


def test_the_audit_lists_a_spell_short_of_the_reserve_and_no_other():
    def breaches(reserve):
        log = local(hill_site(tanks={"W": {"reserve": reserve}}), 4, 9)
        return [one.message for one in audit(log) if one.limit is Limit.RESERVE]

    assert breaches("2h") == []
    assert "of its reserve of 3.5 h" in breaches("3.5h")[0]


@pytest.mark.parametrize(("cheap_from", "cheap_to", "is_costly"), [("17:00", "00:00", False), ("08:00", "15:00", True)])
def test_a_daily_target_at_midnight_costs_little_only_if_power_is_cheap_just_before(cheap_from, cheap_to, is_costly):
    site = hill_site(tariff={"periods": [{"from": cheap_from, "to": cheap_to, "price": 0.02}]})
    log = local(site, 0, 48)
    run = PlantRun.of(log, log)
    target = daily_target(Backtest(run, run, (), 0, (), None, None))
    assert not target.measured and (target.share > 0.03) == is_costly
    assert target.cost == pytest.approx(target.share * run.plan.cost)
