"""The hours of supply in the status."""

import pytest

from adapters.web.views import status_json
from controller.planning import supply
from optimizer.epanet.reserve import PowerCut


def test_the_status_gives_how_long_each_tank_would_last_now(rig):
    expected = PowerCut(rig.site.system).hours_of_supply(rig.plant.now, rig.plant.levels)
    tanks = status_json(rig.controller.status(), rig.site)["tanks"]
    assert {name: tank["hours_of_supply"] for name, tank in tanks.items()} == pytest.approx(expected, rel=0.05)


def test_on_a_large_model_the_work_is_spread_over_several_calls(rig, monkeypatch):
    monkeypatch.setattr(supply, "_LINKS_AT_ONCE", 100)
    answers = [rig.controller.status().tanks["t5"].hours_of_supply for _ in range(30)]
    assert answers[0] is None and 5 < answers[-1] < 12
