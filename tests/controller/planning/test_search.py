"""The work behind the search's port."""

from dataclasses import replace

from controller.planning.search import Searcher, SearchRequest
from optimizer.metamodel.model import MetaModel
from optimizer.system.clock import HOUR
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import Situation
from tests.controller.rig import START, build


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
