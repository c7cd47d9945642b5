"""One solution after another in the same project, as the live model and the simulated plant make them."""

import pytest

from adapters.simulation.plant.hydraulics import _epanet_22
from optimizer.epanet.commands import give_command, present_command
from optimizer.epanet.reader import read_network
from optimizer.epanet.timeline import balance, open_model
from optimizer.epanet.toolkit import library
from optimizer.system import codes as en

# Two pumps of constant power in series. The town's large flow hides theirs from EPANET's test of convergence.
IN_SERIES = """[JUNCTIONS]
between 0 0
outlet 0 0
town 0 300
[RESERVOIRS]
well 0
[TANKS]
tower 40 3 0 6 30 0
[PIPES]
rising outlet tower 500 300 120
main tower town 500 600 120
[PUMPS]
first well between POWER 10
second between outlet POWER 10
[OPTIONS]
Units {units}
[END]
"""


@pytest.mark.parametrize("build", [library, _epanet_22])
@pytest.mark.parametrize(("units", "speed"), [("LPS", 0.7), ("GPM", 1.0)])
@pytest.mark.parametrize("stopped", ["first", "second", "rising"])
def test_a_pump_of_constant_power_delivers_again_once_its_way_is_clear(build, units, speed, stopped):
    network = read_network(IN_SERIES.format(units=units), "in-series")
    project = open_model(network, build())
    project.call("openH")
    project.call("initH", en.FRESH_START)
    for pump in network.pumps:
        give_command(project, network.links[pump], speed)

    def flow_with(command):
        give_command(project, network.links[stopped], command)
        assert balance(project)
        return project.link(network.links["rising"].index, en.FLOW)

    before = flow_with(speed)
    for _ in range(3):
        assert flow_with(en.SET_CLOSED) < before / 100

    assert flow_with(speed) == pytest.approx(before, rel=0.01)
    assert [present_command(project, network.links[pump]) for pump in network.pumps] == [speed, speed]
