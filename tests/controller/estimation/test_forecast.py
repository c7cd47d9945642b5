import random

import pytest

from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.plant.faults import Disturbances
from controller.configuration import Configuration, ForecastSettings, Settings
from controller.estimation.estimator import Estimator
from controller.estimation.forecaster import Forecaster
from controller.estimation.validation import ValidReadings
from controller.estimation.zones import find_zones
from optimizer.epanet.reader import read_network
from optimizer.system.clock import DAY, HOUR, iso
from optimizer.system.errors import InputError
from tests.controller.estimation.watching import Watching
from tests.controller.rig import MODEL, NETWORK, SITE, START, build

FIRST = int(START // HOUR)  # a Monday, 07:00


@pytest.fixture(scope="module")
def site():
    return build()


def taught(site, ratios, settings=None):
    forecaster = Forecaster(
        Configuration(site.system, Settings(forecast=settings or ForecastSettings())), *zones_and_model(site)
    )
    for hour, ratio in enumerate(ratios, FIRST):
        forecaster.learn(hour, {"t5": ratio})
    return forecaster


def watched(site, disturbances, hours):
    return Watching(site, START, disturbances).run(hours)


def test_tanks_that_float_on_one_main_are_one_zone(site):
    (zone,) = find_zones(site.system.network)
    assert (zone.name, zone.tanks, set(zone.customers)) == ("t5", ("t5", "t6"), {"n5", "n6"})


@pytest.mark.parametrize("bias", [-0.1, 0.0, 0.1])
def test_real_demand_is_worked_out_from_levels_and_pumps(site, bias):
    assert watched(site, Disturbances(demand_bias=bias), 12).factor("t5") == pytest.approx(1 + bias, abs=0.015)


def test_a_spring_that_is_modelled_as_a_negative_demand_is_not_scaled_with_the_customers():
    network = read_network(NETWORK.text.replace("[END]", "[DEMANDS]\nn3 -60\n[END]"), MODEL.name)
    watching = watched(build_site(SITE, MODEL, network), Disturbances(demand_bias=0.2), 12)
    assert watching.factor("t5") == pytest.approx(1.2, abs=0.025)


def test_the_water_that_a_full_tank_refuses_is_expected_in_the_tank_upstream(site):
    rates, running, now = {}, {"pmp1": 1.0, "pmp2": 0.0, "pmp6": 1.0}, START + 18 * HOUR
    for level in (9.5, 10.0):
        estimator = Estimator(Configuration(site.system, build_settings(site)))
        estimator.take(ValidReadings({"t5": 3.0, "t6": level}), running, now=now, moment=0)
        rates[level] = dict(zip(("t5", "t6"), estimator.linear.outputs(estimator.belief), strict=False))
    assert rates[9.5]["t6"] > 0.03
    assert rates[10.0]["t5"] - rates[9.5]["t5"] > 0.5 * rates[9.5]["t6"]


def test_meters_on_the_pumps_tell_wear_from_demand(site):
    metered = build(meters={pump: {"flow_tag": f"ns=2;s={pump}"} for pump in ("pmp1", "pmp2")})
    blind, seeing = (watched(s, Disturbances(wear=0.15), 12).factor("t5") for s in (site, metered))
    assert blind > 1.03
    assert seeing == pytest.approx(1, abs=0.015)


def test_a_weekend_is_learnt_apart_from_a_working_day(site):
    weekend = [(hour + 7) // 24 % 7 >= 5 for hour in range(3 * 168)]
    forecaster = taught(site, [0.8 if off else 1.1 for off in weekend])
    assert forecaster.factors(FIRST + 3 * 168 + 24)["t5"] == pytest.approx(1.1, abs=0.04)
    assert forecaster.factors(FIRST + 3 * 168 + 6 * 24)["t5"] == pytest.approx(0.8, abs=0.06)


def test_a_peak_that_the_pattern_lacks_is_learnt_and_not_taken_for_an_outlier(site):
    forecaster = taught(site, [1.5 if hour % 24 == 11 else 1.0 for hour in range(2 * 168)])
    assert forecaster.factors(FIRST + 2 * 168 + 11)["t5"] > 1.4


def test_one_wild_hour_is_left_out_and_a_burst_is_not_expected_again_the_next_day(site):
    assert taught(site, [1.0] * 48 + [4.0]).factors(FIRST + 49)["t5"] == pytest.approx(1, abs=0.01)
    burst = taught(site, [1.0] * 48 + [1.6] * 3)
    assert burst.factors(FIRST + 74)["t5"] < 1.1


def test_the_error_is_shown_and_the_margin_follows_it(site):
    margins, draw = [], random.Random(0)
    for noise in (0.02, 0.1):
        forecaster = taught(site, [1.2 * draw.gauss(1, noise) for _ in range(120)])
        status = forecaster.status(START + 120 * HOUR)["t5"]
        assert 0.7 * noise < status.error < status.pattern_error
        margins.append(forecaster.margins({"t5": 0.06, "t6": 0.09})["t5"])
    assert margins[1] > 2 * margins[0]


def test_what_was_learnt_outlives_a_restart_and_can_be_switched_off(site):
    before, after = taught(site, [1.2] * 30), taught(site, [])
    after.start_from(before.hours)
    assert after.forecast(START + DAY, DAY) == before.forecast(START + DAY, DAY)
    after = taught(site, [], ForecastSettings(learn=False))
    after.start_from(before.hours)
    assert after.factors(FIRST + 31) == {"t5": 1.0}


def with_file(tmp_path, site, key, hours, factor, header="total"):
    _, model = zones_and_model(site)
    rows = [f"{iso(hour * HOUR)},{model.in_hour('t5', hour) * factor:.3f}" for hour in hours]
    (tmp_path / "demand.csv").write_text("\n".join([f"time,{header}", *rows]))
    return build_settings(build(forecast={key: str(tmp_path / "demand.csv")})).forecast


def test_it_starts_from_a_history_file(tmp_path, site):
    forecaster = taught(site, [], with_file(tmp_path, site, "history", range(FIRST - 168, FIRST), 1.25))
    forecaster.start_from_history(START)
    assert forecaster.factors(FIRST + 5)["t5"] == pytest.approx(1.25, abs=0.01)


def test_a_forecast_from_elsewhere_wins_for_as_long_as_it_lasts(tmp_path, site):
    forecaster = taught(site, [], with_file(tmp_path, site, "file", range(FIRST, FIRST + 6), 0.7, "T5"))
    assert forecaster.forecast(START, DAY).factors["t5"][:8] == pytest.approx([0.7] * 6 + [1] * 2, abs=0.001)


def test_a_file_in_the_wrong_unit_is_refused(tmp_path, site):
    with pytest.raises(InputError, match=r"demand\.csv: column total is 3\.6 times"):
        with_file(tmp_path, site, "history", range(FIRST, FIRST + 24), 3.6)
