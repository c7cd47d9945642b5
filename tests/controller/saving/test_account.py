"""The status, the plans and the hours' bills all go by one account."""

import pytest

from adapters.simulation.plant.faults import Disturbances, Event, Fault
from controller.saving.hours import Hour
from optimizer.system.clock import DAY, HOUR
from tests.controller.rig import MINUTE, START, Rig


def test_a_peak_in_a_slot_that_spans_two_hours_is_billed_as_the_status_shows_it():
    begin = START + HOUR / 2  # a 45-minute slot begins here
    by_hand = Disturbances(events=(Event(Fault.HAND_START, "pmp2", begin, begin + 45 * MINUTE),))
    rig = Rig(disturbances=by_hand, planning={"slot": "45min"}, tariff={"demand_charge": 1}, control={"poll": "30s"})
    rig.search.manner = "crashes"  # its plans have slots of 15 minutes
    status = rig.run(2 * HOUR + 10).controller.status()
    bills = [Hour.from_record(one).actual for one in rig.store.hours(START, START + DAY)]
    in_slot = [one.power_kw for one in status.history if begin + MINUTE < one.at < begin + 44 * MINUTE]
    assert status.peak_kw == pytest.approx(sum(in_slot) / len(in_slot), rel=0.02)
    assert sum(bill.demand_cost for bill in bills) == pytest.approx(status.peak_kw)
    assert sum(bill.energy_cost for bill in bills) == pytest.approx(status.totals.cost, rel=1e-3)
