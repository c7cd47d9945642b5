"""A plant that is another model than pumpd's."""

import pytest

from adapters.inputs.site.load import build_site
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from tests.adapters.simulation.plant.sites import SEVEN_AM, hill, hill_model

TANKS = " R 70 4.4 0 5 30 0\n W 115 4.4 0 5 12 0\n"
OTHERWISE = {
    TANKS: " W 115 4.4 0 5 9 0\n R 70 4.4 0 5 25 0\n",
    " P1 s1 d1 HEAD c1\n": "",
    " B1 bs bd HEAD c2\n": " B1 bs bd HEAD c2\n P1 s1 d1 HEAD c1\n",
    "c1 130 64": "c1 120 64",
    "3000 450 120": "3000 450 90",
    " hill 80 20 dem": " farm 80 12 dem\n school 75 9",
    " hillmain W hill 800 250 120 0 Open": " farmmain W farm 800 250 120 0 Open\n lane farm school 300 150 120 0 Open",
    "W BELOW 3.0": "W BELOW 3.6",
    "Start ClockTime 7 am": "Start ClockTime 9 am",
}


def test_the_plant_does_and_pays_just_what_a_site_of_the_true_model_would():
    site = hill(pressure=[{"nodes": "customers", "min": 10}], tariffs={"dear": {"price": 1, "pumps": ["B1"]}})
    true = hill_model(OTHERWISE)
    other = SimulatedPlant(site, SEVEN_AM, Disturbances(plant=true), groups={"low": ("town",), "high": ("hill",)})
    itself, model = SimulatedPlant(build_site(site.tables, site.path, true), SEVEN_AM), SimulatedPlant(site, SEVEN_AM)
    for plant in (other, itself, model):
        plant.advance_to(SEVEN_AM + 8 * HOUR)
    assert other.levels == pytest.approx(itself.levels) != model.levels
    assert other.log.levels["W"] == pytest.approx(itself.log.levels["W"])
    for figure in ("cost", "stored_m3"):
        assert getattr(other.log.totals(), figure) == pytest.approx(getattr(itself.log.totals(), figure))
    assert other.log.demand.matrix().sum() == pytest.approx(itself.log.demand.matrix().sum())
    assert set(other.log.pressures) == {"town", "farm", "school"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Units LPS": "Units CMH"}, "true.inp: its units are"),
        ({"B1": "B9"}, "true.inp: it lacks pump B1 of hill.inp"),
        ({TANKS: f"{TANKS} X 70 1 0 5 9 0\n", "[PUMPS]": " x R X 9 99 99\n[PUMPS]"}, "hill.inp lacks its tank X"),
        ({" rising d1": " main d1"}, "true.inp: meters: the model has no link rising"),
    ],
)
def test_a_model_with_other_ids_or_units_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        SimulatedPlant(hill(meters={"rising": {"flow_tag": "s=F"}}), SEVEN_AM, Disturbances(plant=hill_model(changes)))
