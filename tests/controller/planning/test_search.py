"""The work behind the search's port."""

from dataclasses import replace

import pytest

from controller.planning.search import Searcher, SearchRequest
from optimizer.metamodel.model import MetaModel
from optimizer.problem.layout import Layout
from optimizer.system.clock import DAY, HOUR, iso
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import Situation
from tests.controller.rig import START, Rig, build


def test_a_preview_on_a_group_with_no_cap_leaves_the_live_meta_model_in_place(monkeypatch):
    built = []

    def build_model(*arguments):
        built.append(MetaModel(*arguments))
        return built[-1]

    monkeypatch.setattr("optimizer.planner.MetaModel", build_model)
    system = build(groups={"intake": {"pumps": ["pmp1", "pmp2"]}}).system
    searcher, found = Searcher(system, lambda: 0.0, threads=1), []
    request = SearchRequest(system, Situation(START, past={}), None, 2000, 0, None)

    searcher.serve(request, found.append)
    searcher.serve(replace(request, trial=TemporaryCap("intake", 0, START, START + 2 * HOUR)), found.append)
    preview = found[-1]
    searcher.serve(request, found.append)

    assert not any(preview.plan.pumps["pmp1"][:8] + preview.plan.pumps["pmp2"][:8]) and preview.baseline
    assert len(built) == 2  # the live one, and one for both plans of the preview


def test_the_search_is_given_prices_as_they_are_published_and_keeps_its_tables(tmp_path):
    noon, tomorrow = START + 5 * HOUR, START + DAY
    rows = [f"{iso(START + hour * HOUR)},{0.1 if hour < 17 else 0.3}\n" for hour in range(-31, 65)]
    (tmp_path / "prices.csv").write_text("".join(rows))
    rig = Rig(start=noon + 3540, tariff={"file": str(tmp_path / "prices.csv"), "published": "13:00"}).run(90)
    before, after = (rig.search.requests[k].system for k in (0, -1))

    assert [system.pricing.rates([tomorrow]).price[0, 0] for system in (before, after)] == pytest.approx([0.1, 0.3])
    assert Layout(before).hydraulic_identity == Layout(after).hydraulic_identity
