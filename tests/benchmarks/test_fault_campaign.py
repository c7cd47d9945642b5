from adapters.simulation.plant.faults import Disturbances, Plc
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks import faults
from benchmarks.fault_judge import Witness, judge
from optimizer.system.clock import DAY
from tests.controller.rig import START, Rig


def test_a_short_and_dense_fault_campaign_finds_no_failure():
    outcome = faults.run(seed=0, days=2, evaluations=faults.EVALUATIONS, intensity=3)
    assert not outcome.failures
    assert sum(count for name, count in outcome.counts.items() if name.startswith("fault")) >= 10
    assert outcome.counts["hours in control"] > 24


def test_the_campaign_s_judge_catches_a_reckless_controller():
    rig = Rig(disturbances=Disturbances(plc=Plc(watchdog=DAY))).run(60)  # in charge, and never polled again
    reckless, local, witness = rig.plant, SimulatedPlant(rig.site, START), Witness(rig)
    reckless.setpoints |= {"pmp1": 0, "pmp6": 0}
    for minute in range(1, 13):
        reckless.write_setpoint("pmp2", minute % 2)
        reckless.advance_to(reckless.now + 60)
    for plant in (reckless, local):
        plant.advance_to(START + DAY / 2)
    witness.look()
    found = " ".join(judge(reckless.log, local.log, [], [], witness, extra_starts=2).failures)
    assert all(words in found for words in ("min_run", "min_rest", "no alarm", "the ceiling", "emptied", "in charge"))
