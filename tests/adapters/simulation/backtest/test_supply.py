"""Hours of supply in a plant's log."""

import pytest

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
