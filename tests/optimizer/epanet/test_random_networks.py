"""Plans on random models, held against plain EPANET. PUMPD_NETWORKS says how many models; each seed is one."""

import os
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from epanet import toolkit as en

from adapters import api
from adapters.inputs.site.load import build_site
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.estimation.model import LiveModel, OperatingPoint
from tests.optimizer.epanet.plain_epanet import Model
from tests.optimizer.epanet.random_network import random_case

DAY = 86_400
A_MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()


def from_time_zero(path, case, cycle, plan=None):
    """EPANET's own run through the start hour. From then on a plan, if one is given, switches its pumps."""
    model = Model(path)
    p, planned = model.project, {model.pumps[name]: speeds for name, speeds in (plan.pumps if plan else {}).items()}
    rule_step = en.gettimeparam(p, en.RULESTEP)
    en.settimeparam(p, en.DURATION, case.start + case.horizon)
    for parameter in (en.REPORTSTEP, en.HYDSTEP):
        en.settimeparam(p, parameter, case.step)
    en.settimeparam(p, en.RULESTEP, min(rule_step, case.step))
    en.setoption(p, en.TRIALS, 400)
    controls, rules = (range(1, en.getcount(p, count) + 1) for count in (en.CONTROLCOUNT, en.RULECOUNT))

    def take_over():
        for pump in planned:
            en.setlinkvalue(p, pump, en.LINKPATTERN, 0)
        for control in range(1, en.getcount(p, en.CONTROLCOUNT) + 1):
            if en.getcontrol(p, control)[1] in planned:
                en.setcontrolenabled(p, control, 0)
        for rule in rules:
            if en.getthenaction(p, rule, 1)[0] in planned:
                en.setruleenabled(p, rule, 0)

    def repeat_cycle():
        for control in controls:
            kind, link, setting, node, time = en.getcontrol(p, control)
            if kind == en.TIMER and is_enabled(p, control):
                en.addcontrol(p, kind, link, setting, node, time + cycle)
        for rule in rules:
            for k in range(1, en.getrule(p, rule)[0] + 1):
                if (premise := en.getpremise(p, rule, k))[3] == en.R_TIME:
                    en.setpremisevalue(p, rule, k, premise[6] + cycle)

    def before_step(time):
        if time == case.start:
            take_over()
        en.settimeparam(p, en.HYDSTEP, min(case.step, cycle - 1 - time) if time < cycle - 1 else case.step)
        if time == cycle - 1:  # the rules are next tested a second later, for the new cycle
            repeat_cycle()
        if 0 <= time - case.start < case.horizon:
            for pump, speeds in planned.items():
                en.setlinkvalue(p, pump, en.SETTING, speeds[(time - case.start) // plan.slot_seconds])

    return model.run(case.start, before_step)


def is_enabled(project, control):
    flag = en.intArray(1)
    en.getcontrolenabled(project, control, flag)
    return flag[0]


def assert_agrees(plan, run, metres, share=0.003):
    edges = plan.slot_seconds * np.arange(plan.slots + 1)
    assert np.abs(run.levels_at("Tower", edges) - plan.tanks["Tower"]).max() * metres < 3 * share
    assert plan.cost == pytest.approx(run.cost, rel=share, abs=20 * share)
    assert plan.wanted_m3 == pytest.approx(run.wanted_m3, rel=share / 3)
    assert plan.delivered_m3 == pytest.approx(run.delivered_m3, rel=share / 3)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PUMPD_NETWORKS", "12"))))
def test_a_plan_from_any_hour_agrees_with_plain_epanet(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # EPANET keeps its scratch files there
    case, path = random_case(seed), tmp_path / "model.inp"
    path.write_text(case.text)
    site = build_site({"network": {"file": path.name}, **case.settings}, path)
    network, cycle = site.system.network, site.system.network.cycle_days * DAY
    metres, start = network.units.metres_per_length, site.system.clock.time_zero(A_MONDAY) + case.start
    own_run = from_time_zero(path, case, cycle)
    levels = {"Tower": network.tanks["Tower"].clamp(own_run.levels["Tower"][0])}

    if own_run.stalled:
        pytest.skip("EPANET's own run has a constant-power pump on and stalled, which a fresh start cannot repeat")

    when = datetime.fromtimestamp(start, UTC)
    result = api.plan(path, case.settings, start=when, levels=levels, evaluations=400, seed=seed, threads=1)
    result.write(inp="replay.inp")
    plan, own, replayed = result.plan, result.own_controls, Model(tmp_path / "replay.inp").run()

    # EPANET tests rules at multiples of the rule step, and the export has another time zero.
    in_phase = case.start % min(network.controls.rule_step, case.step) == 0
    assert_agrees(plan, replayed, metres, 0.003 if in_phase else 0.015)
    assert_agrees(plan, from_time_zero(path, case, cycle, plan), metres)
    assert_agrees(own, own_run, metres)
    tolerance = 0.01 / network.units.metres_per_pressure
    for customer, lowest in own_run.lowest.items():
        if lowest >= network.required_pressure and plan.feasible:
            assert replayed.lowest[customer] >= network.required_pressure - tolerance
    if own.feasible and not any("cannot express" in note for note in plan.notes):
        assert plan.feasible and plan.cost <= own.cost * 1.0001

    running_on = replace(site, system=site.system.running_on_from(start))
    model, close = LiveModel(running_on.system, ()), 2e-4 / network.units.m3s_per_flow
    for k in range(len(own_run.times) - 1):
        level = {"Tower": own_run.levels["Tower"][k]}
        instant = model.solve(OperatingPoint(case.start + own_run.times[k], level, own_run.speeds[k], {}, {}))
        if not 0.01 < own_run.levels["Tower"][k] < network.tanks["Tower"].top - 0.01:
            continue  # the water balance makes no use of a tank that is full or empty
        if case.start + own_run.times[k] == cycle - 1:
            continue  # the live model lets the rules act, which a second later are those of the new cycle
        if own_run.inflows[k] == pytest.approx(own_run.inflows[k + 1], abs=close):  # or else a rule is about to act
            inflows = dict(zip(network.tanks, instant.inflows_m3s / network.units.m3s_per_flow, strict=True))
            assert inflows == pytest.approx(own_run.inflows[k], abs=close)
    plant = SimulatedPlant(running_on, start, levels=levels, as_modelled=True, spills=False)
    plant.advance_to(start + 2 * 3600)
    assert abs(plant.levels["Tower"] - own_run.levels_at("Tower", 2 * 3600)) * metres < 0.04
