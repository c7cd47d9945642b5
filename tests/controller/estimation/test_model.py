"""The live model, and the corrected one that plans are given."""

import pytest

from adapters.inputs.site.load import build_site, load_site
from benchmarks import catalogue
from controller.estimation.model import LiveModel, OperatingPoint
from controller.estimation.zones import find_zones
from optimizer.epanet.condition import PumpCondition, in_condition, with_areas
from optimizer.epanet.reader import read_network
from optimizer.epanet.timeline import DAMPING
from optimizer.system import codes as en
from tests.controller.rig import MODEL, NETWORK, SITE
from tests.paths import MODELS

LEVELS = {"A": 2.73, "B": 1.99, "C": 0.29, "D": 1.46, "E": 2.05, "F": 1.42}
HILL = (MODELS / "hill.inp").read_text()


def test_damping_does_not_hold_a_check_valve_shut_against_a_running_pump(tmp_path):
    """On Richmond. Or the tank would gain what the model does not pump, and its level would be taken to drift."""
    system = load_site(catalogue.lay_out("richmond", folder=tmp_path)).system
    zones, flows = find_zones(system.network), []
    model, running = LiveModel(system, zones), dict.fromkeys(system.network.pumps, 1.0) | {"7F": 0.0}
    for percent in range(70, 130):
        factors = {zone.name: percent / 100 for zone in zones}
        model.project.call("setoption", en.DAMPLIMIT, DAMPING)  # as an earlier solution may have left it
        model.solve(OperatingPoint(73_200, LEVELS, running | {"6D": 0.0}, factors, {}))
        solution = model.solve(OperatingPoint(73_200, LEVELS, running, factors, {}))
        flows.append(solution.flows_m3s[system.network.links["6D"].index - 1] * 1000)
    assert flows == pytest.approx([9.8] * len(flows), abs=0.2)


def test_a_solution_does_not_hang_on_the_one_before_it_where_the_model_asks_for_little_accuracy():
    network = read_network(NETWORK.text.replace("[END]", "[OPTIONS]\nAccuracy 0.1\n[END]"), MODEL.name)
    system = build_site(SITE, MODEL, network).system
    model, running = LiveModel(system, find_zones(network)), dict.fromkeys(network.pumps, 1.0)
    point = OperatingPoint(0, {"t5": 4.0, "t6": 9.0}, running, {"t5": 1.0}, {})
    first = model.solve(point).inflows_m3s
    model.solve(point, full=["t6"])
    assert model.solve(point).inflows_m3s == pytest.approx(first, abs=1e-5)


@pytest.mark.parametrize("shape", ["5 30 0", "5 30 100", "5 30 0 bowl"])
def test_epanet_reads_a_corrected_area_and_the_other_tank_keeps_its_own(shape):
    text = HILL.replace("5 30 0", shape).replace("[PATTERNS]", " bowl 0 0\n bowl 2 900\n bowl 5 3500\n[PATTERNS]")
    network = read_network(text, "hill.inp")
    corrected = with_areas(network, {"R": 0.5})
    read = read_network(corrected.text, "corrected").tanks
    assert read["R"].volume_m3(3) == pytest.approx(network.tanks["R"].volume_m3(3) / 2, rel=1e-6)
    assert read["R"].curve_m3 == pytest.approx(corrected.tanks["R"].curve_m3) and read["W"] == network.tanks["W"]


def test_a_corrected_model_can_be_corrected_again():
    text = HILL.replace("5 30 0", "5 30 0 bowl").replace("[PATTERNS]", " bowl 0 0\n bowl 5 3500\n[PATTERNS]")
    first = network = read_network(text, "hill.inp")
    for _ in range(2):
        corrected = with_areas(in_condition(network, {"P1": PumpCondition(0.9, 0.8)}), {"R": 0.5})
        network = read_network(corrected.text, "corrected.inp")
    assert network.pumps["P1"].head_curve[-1][0] == pytest.approx(first.pumps["P1"].head_curve[-1][0] * 0.81)
    assert network.pumps["P1"].efficiency_curve[0][1] == pytest.approx(75 * 0.8 * 0.8)
    assert network.tanks["R"].volume_m3(5) == pytest.approx(3500 / 4)
    assert network.text.count("HEAD") == text.count("HEAD")
