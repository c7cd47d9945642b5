import subprocess
from dataclasses import replace

import pytest

from adapters.cli.app import main
from adapters.inputs.site.load import load_site
from adapters.simulation.demo import scenario
from adapters.simulation.demo.clock import DemoClock
from adapters.simulation.demo.loop import demo_loop
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.operator.status import ReplanCause
from optimizer.system.clock import HOUR
from tests.adapters.daemon.bare import START
from tests.adapters.daemon.support import PATIENCE, PUMPD


async def test_two_days_over_opc_ua_keep_every_limit_and_cost_less_than_local_control(tmp_path):
    clock, disturbances = DemoClock(START), scenario.demo_disturbances(seed=0)

    def settings(site):
        return replace(scenario.demo_settings(site), evaluations=10_000, poll=120.0)

    async with demo_loop(load_site(scenario.SITE_FILE), clock, disturbances, tmp_path, settings) as demo:
        await demo.run(until=lambda: clock.monotonic() >= 48 * HOUR)
        status = demo.daemon.controller.status()

    log = demo.plant.log
    assert log.minutes == 48 * 60
    assert audit(log) == []
    assert log.remote_seconds > 47.8 * HOUR
    assert {switch.cause for switch in log.switches} == {Cause.PUMPD}
    assert status.search.started[ReplanCause.SCHEDULE] >= 46
    assert (status.search.failures, status.link_failures, status.plan.search.warm) == (0, 0, True)

    ours, local = log.totals(), scenario.local_control(demo.plant, disturbances)
    dearest_m3 = 0.1194 * 0.5  # the day price, and more energy than any of these pumps takes for a cubic metre
    assert ours.cost + dearest_m3 * max(local.stored_m3 - ours.stored_m3, 0) < local.cost


def test_the_demo_runs_in_any_folder_leaves_nothing_there_and_ends_with_the_bill(tmp_path):
    run = subprocess.run(
        [*PUMPD, "demo", "--hours", "1"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (run.returncode, run.stderr) == (0, "")
    for words in ("Status page: http://127.0.0.1:", "In charge", "After 1.0 plant hours", "local level control"):
        assert words in run.stdout
    assert "Pump starts: " in run.stdout
    assert list(tmp_path.iterdir()) == []


def test_local_control_meets_the_same_faults_as_the_visitor_caused():
    disturbances = scenario.demo_disturbances(seed=0)
    plant = SimulatedPlant(load_site(scenario.SITE_FILE), START, disturbances)
    faults = scenario.DemoFaults(plant)
    for hour, (name, body) in enumerate([("trip", {"pump": "pmp1"}), ("burst", {}), ("burst", {"on": False})], 1):
        plant.advance_to(START + hour * HOUR)
        faults.cause(name, body)
    plant.advance_to(START + 6 * HOUR)
    assert plant.faults == [(Fault.TRIP, "pmp1")]
    assert scenario.local_control(plant, replace(disturbances, events=faults.events)) == plant.log.totals()
    assert scenario.local_control(plant, disturbances) != plant.log.totals()


@pytest.mark.parametrize("flags", ["--hours 0", "--hours nan", "--speed -1", "--hours 1 --forever"])
def test_a_senseless_flag_is_refused(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", *flags.split()])
    assert flags.split()[0] in capsys.readouterr().err
