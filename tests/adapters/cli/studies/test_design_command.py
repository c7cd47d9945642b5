import itertools

import pytest
from epanet import toolkit as en

from tests.adapters.cli.studies.support import pumpd, steps, study

MODEL = """[JUNCTIONS]
a 10 20 day
b 15 30 day
c 12 15 day
[RESERVOIRS]
r 60
[PIPES]
main r a 1000 200 120 ; the trunk
ab a b 800 100 120 0 Open
ac a c 600 100 120 CV
bc b c 400 100 120 0 Closed
[PATTERNS]
day 0.5 1.2
[TIMES]
Duration 1:00
[OPTIONS]
Units LPS
[END]
"""
LENGTHS = {"main": 1000, "ab": 800, "ac": 600, "bc": 400}
PRICES = {100: 20, 150: 35, 200: 55, 300: 100}
TABLE = "Diameter,Price\n" + "".join(f"{diameter},{price}\n" for diameter, price in PRICES.items())


@pytest.fixture
def design_site(tmp_path):
    def write(keys="", table=TABLE, pressure='[[pressure]]\nnodes = "customers"\nmin = 30'):
        (tmp_path / "town.inp").write_text(MODEL)
        (tmp_path / "prices.csv").write_text(table)
        site = tmp_path / "site.toml"
        site.write_text(f'[network]\nfile = "town.inp"\n[design]\ncosts = "prices.csv"\n{keys}\n{pressure}')
        return site

    return write


def extremes(model):
    """The lowest pressure and the highest velocity, over the run."""
    pressures, velocities = [], []
    for p, _ in steps(model):
        pressures += [en.getnodevalue(p, en.getnodeindex(p, node), en.PRESSURE) for node in "abc"]
        velocities += [en.getlinkvalue(p, k + 1, en.VELOCITY) for k in range(en.getcount(p, en.LINKCOUNT))]
    return min(pressures), max(velocities)


def test_the_best_designs_are_those_that_trying_every_one_finds(design_site, tmp_path):
    costs, trial = [], tmp_path / "trial.inp"
    for main, ab, ac, bc in itertools.product(PRICES, repeat=4):
        text = MODEL.replace("1000 200", f"1000 {main}").replace("800 100", f"800 {ab}")
        trial.write_text(text.replace("600 100", f"600 {ac}").replace("400 100 120 0 Closed", f"400 {bc} 120"))
        if extremes(trial)[0] >= 30:
            costs.append(sum(PRICES[d] * n for d, n in zip((main, ab, ac, bc), LENGTHS.values(), strict=True)))
    model, report = tmp_path / "best.inp", tmp_path / "r.html"
    status, found = study("design", design_site(), 5000, "--best", 2, "--inp", model, "--html", report)
    assert status == 0 and found["feasible"] and found["evaluations"] <= 5000
    assert [design["cost"] for design in found["designs"]] == sorted(costs)[:2]
    assert found["cost"] == sum(PRICES[found["diameters"][pipe]] * length for pipe, length in LENGTHS.items())
    assert extremes(model)[0] == pytest.approx(min(found["lowest_pressures"].values()), abs=1e-3)
    assert "; the trunk" in model.read_text() and "<svg" in report.read_text()


def test_a_velocity_limit_is_kept_at_a_price(design_site, tmp_path):
    _, free = study("design", design_site(), 2000)
    _, slow = study("design", design_site("max_velocity = 1.15"), 2000, "--inp", tmp_path / "best.inp")
    assert max(free["highest_velocities"].values()) > 1.15 >= extremes(tmp_path / "best.inp")[1]
    assert slow["feasible"] and slow["cost"] > free["cost"]


def test_fixed_pipes_keep_their_size_and_cost_nothing(design_site):
    site = design_site('fixed = ["MAIN", "bc"]', pressure='[[pressure]]\nnodes = "customers"\nmin = 3')
    _, found = study("design", site, 500)
    assert set(found["diameters"]) == {"ab", "ac"}
    assert found["cost"] == sum(PRICES[size] * LENGTHS[pipe] for pipe, size in found["diameters"].items())


def test_duplicates_are_built_only_where_they_are_needed(design_site, tmp_path):
    keys = 'duplicates = ["main", "ab", "ac"]\ndiameter_unit = "in"\nroughness = 140'
    site = design_site(keys, "Diameter (in);Cost\n6;35,5\n8;55,5\n", '[[pressure]]\nnodes = ["b"]\nmin = 2')
    status, found = study("design", site, 2000, "--inp", tmp_path / "best.inp")
    assert status == 0 and found["lowest_pressures"]["b"] >= 2
    assert (found["diameters"]["ab-dup"], found["diameters"]["ac-dup"]) == (8, 0)
    assert "ab-dup a b 800 203.2 140" in (tmp_path / "best.inp").read_text()


def test_with_a_row_for_zero_a_loop_is_left_open_but_nobody_is_cut_off(design_site, tmp_path):
    status, found = study("design", design_site(table=TABLE + "0,0\n"), 3000, "--inp", tmp_path / "best.inp")
    assert status == 0 and list(found["diameters"].values()).count(0) == 1
    assert extremes(tmp_path / "best.inp")[0] >= 30


def test_a_pressure_out_of_reach_gives_status_3_and_names_the_node(design_site):
    status, found = study("design", design_site(pressure='[[pressure]]\nnodes = ["b"]\nmin = 46'), 500)
    assert status == 3 and not found["feasible"]
    assert [(v["limit"], v["subject"]) for v in found["violations"]] == [("pressure_min", "b")]


def test_a_seed_repeats_on_any_number_of_threads(design_site):
    assert study("design", design_site(), 300)[1] == study("design", design_site(), 300, "--threads", 2)[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"keys": 'pipes = ["mian"]'}, "did you mean main?"),
        ({"keys": 'pipes = ["ab"]\nfixed = ["ab"]'}, "keep it in one"),
        ({"keys": "pipes = []"}, "no pipe is left"),
        ({"keys": "min_velocity = 2\nmax_velocity = 1"}, "design.min_velocity"),
        ({"pressure": ""}, "[[pressure]]"),
        ({"table": "Diameter (inches),Cost\n4,20\n6,35\n"}, 'diameter_unit = "in"'),
        ({"table": TABLE + "100,21\n"}, "line 6"),
        ({"table": TABLE + "400,-1\n"}, "negative"),
        ({"table": "a,b,c\n1,2,3\n4,5,6\n"}, "3 columns"),
    ],
)
def test_bad_input_is_refused_with_the_mend(design_site, capsys, changes, words):
    assert pumpd("design", design_site(**changes), "--evaluations", 10) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("name", ["town.inp", "prices.csv"])
def test_the_users_own_files_are_never_overwritten(design_site, tmp_path, name):
    site = design_site()
    before = (tmp_path / name).read_text()
    assert pumpd("design", site, "--evaluations", 10, "--inp", tmp_path / name) == 2
    assert (tmp_path / name).read_text() == before


def test_a_bare_model_is_told_what_it_lacks(design_site, capsys):
    assert pumpd("design", design_site().with_name("town.inp")) == 2
    assert "[design]" in capsys.readouterr().err
