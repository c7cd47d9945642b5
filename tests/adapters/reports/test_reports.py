import csv
import re
from html.parser import HTMLParser

import pytest
from epanet import toolkit

from adapters import api
from tests.conftest import DEMO_MODEL

QUICK = {"evaluations": 3000, "threads": 1}
HALF_HOURS = {"price": 0.16, "periods": [{"from": "23:30", "to": "06:30", "price": 0.05}]}
MIXED_RULE = """[RULES]
RULE both
IF SYSTEM CLOCKTIME >= 6 PM
THEN PUMP pmp1 STATUS IS CLOSED
AND PIPE p7 STATUS IS CLOSED
ELSE PIPE p7 STATUS IS OPEN
[END]"""


def epanet_run(model, tanks):
    """The cost in EPANET's own energy report, and the end levels."""
    project, report = toolkit.createproject(), model.with_suffix(".rpt")
    toolkit.open(project, str(model), str(report), "")
    toolkit.solveH(project)
    nodes = [toolkit.getnodeindex(project, tank) for tank in tanks]
    heads, floors = ([toolkit.getnodevalue(project, n, k) for n in nodes] for k in (toolkit.HEAD, toolkit.ELEVATION))
    toolkit.saveH(project)
    toolkit.report(project)
    toolkit.deleteproject(project)
    cost = float(re.search(r"Total Cost:\s+(\S+)", report.read_text())[1])
    return cost, [head - floor for head, floor in zip(heads, floors, strict=True)]


@pytest.mark.parametrize(
    ("settings", "start", "ending"),
    [
        ({}, None, "[END]"),
        ({"tariff": HALF_HOURS, "pump_defaults": {"speed": [0.8, 1]}}, "2026-01-05T10:37", "[END]"),
        ({"pumps": {"pmp6": {"schedule": False}}}, "2026-01-05T15:00", MIXED_RULE),
    ],
    ids=["as it is", "a tariff, speeds and an odd start", "controls and a rule that stay"],
)
def test_the_written_model_replays_in_plain_epanet_to_the_claimed_cost(tmp_path, monkeypatch, settings, start, ending):
    monkeypatch.chdir(tmp_path)  # EPANET keeps its scratch files there
    (tmp_path / "net.inp").write_text(DEMO_MODEL.read_text().replace("[END]", ending))
    result = api.plan("net.inp", settings, start=start, levels={"t5": 4.0}, **QUICK)
    result.write(inp="replay.inp")
    cost, levels = epanet_run(tmp_path / "replay.inp", result.plan.tanks)
    assert cost == pytest.approx(result.plan.cost, rel=0.002)
    assert levels == pytest.approx([each[-1] for each in result.plan.tanks.values()], abs=0.02)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_ids_stay_text_on_the_screen_and_in_a_self_contained_page_and_a_csv(pumpd, tmp_path):
    ids = {"pmp1": "<script>$a$", "pmp2": "=1+1", "pmp6": "p[/b]", "t5": "007", "t6": "<i>a,b&amp"}
    (tmp_path / "net.inp").write_text(re.sub("|".join(ids), lambda found: ids[found[0]], DEMO_MODEL.read_text()))
    outputs = ["--html", tmp_path / "r.html", "--csv", tmp_path / "r.csv"]
    done = pumpd("plan", tmp_path / "net.inp", "--evaluations", 3000, "--threads", 1, *outputs)
    assert all(name in done.out for name in ids.values())

    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "svg" in page.tags and not {"script", "i"} & page.tags
    assert all(name in page.texts for name in ids.values())
    assert all(link.startswith(("#", "data:")) for link in page.links)

    header, *rows = csv.reader((tmp_path / "r.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {"pump =1+1 speed", "tank <i>a,b&amp level (m)"} <= set(header)
    assert len(rows) == 97 and rows[0][header.index("tank 007 level (m)")] == "4.5"
