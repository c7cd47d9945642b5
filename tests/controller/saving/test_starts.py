from pydantic import TypeAdapter

from controller.saving.hours import SideBySide
from controller.saving.starts import Starts
from controller.saving.words import describe_comparison
from tests.controller.rig import build


def test_starts_are_given_for_a_day_and_their_wear_apart_from_the_bill():
    starts = Starts(47, {"pmp1": 5, "pmp6": 1}, {"pmp1": 2}).plus_hour({"pmp1": 1}, {"pmp2": 1})
    assert starts.describe(build().system) == "Pump starts: 3.5 a day against 1.5."
    worn = build(pumps={"pmp1": {"start_cost": 2.5}}, tariff={"currency": "£"}).system
    assert starts.describe(worn).endswith("Their wear, which is on no bill, comes to £15.00 against £5.00.")


def test_a_total_that_was_stored_without_starts_claims_none():
    total = TypeAdapter(SideBySide).validate_python({"hours": 240, "baseline": {"running_cost": 10}})
    assert describe_comparison(build().system, total, "the PLC").endswith("corrected for stored water.")
    assert total.starts.a_day(build().system) == (None, None)
