from adapters.plant.faults import Disturbances, Plc
from adapters.plant.simulated import SimulatedPlant
from benchmarks import faults
from optimizer.modeltime import DAY
from tests.controller.rig import START, build


def test_a_short_and_dense_fault_campaign_finds_no_failure():
    outcome = faults.run(seed=0, days=2, evaluations=faults.EVALUATIONS, intensity=3)
    assert not outcome.failures
    assert sum(count for name, count in outcome.counts.items() if name.startswith("fault")) >= 10
    assert outcome.counts["hours in control"] > 24


def test_the_campaign_s_judge_catches_a_reckless_controller():
    site = build()
    reckless, local = (SimulatedPlant(site, START, Disturbances(plc=Plc(watchdog=DAY))) for _ in range(2))
    reckless.write_heartbeat(1)
    for minute in range(1, 11):
        reckless.write_setpoint("pmp2", minute % 2)
        reckless.advance_to(START + 60 * minute)
    for plant in (reckless, local):
        plant.advance_to(START + DAY / 2)
    found = " ".join(faults.judge(reckless.record, lambda: local.record, []).failures)
    assert all(words in found for words in ("min_run", "min_rest", "4 starts in 24 h", "emptied"))
