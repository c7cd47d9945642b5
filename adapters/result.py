"""One plan for a site, beside the model's own controls: what `pumpd plan` and the Python API both do."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from adapters.inputs.site.load import Site
from adapters.reports.output import require_writable, write_json
from adapters.reports.plan_files import write_reports
from adapters.survey.findings import data_faults
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation

FileName = str | PathLike[str]


@dataclass(frozen=True)
class Result:
    """A plan, together with what the model's own controls do from the same start."""

    plan: Plan
    own_controls: Plan  # what the model's own controls do from the same start
    removed: tuple[str, ...]  # the controls, rules and speed patterns that the plan replaces
    _site: Site = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        own = self.own_controls.to_json()
        totals = ("feasible", "cost", "energy_kwh", "co2_kg", "peak_kw", "wanted_m3", "delivered_m3", "violations")
        shown = {key: own[key] for key in (*totals, "start_cost")}
        return self.plan.to_json() | {"removed": self.removed, "own_controls": shown}

    def write(
        self,
        *,
        json: FileName | None = None,
        html: FileName | None = None,
        csv: FileName | None = None,
        inp: FileName | None = None,
    ) -> None:
        """Write the plan as JSON, as a report with charts, as a table of slots, or as a model for EPANET."""
        json, html, csv, inp = (None if name is None else Path(name) for name in (json, html, csv, inp))
        require_writable(json, html, csv, inp, inputs=self._site.files)
        if json:
            write_json(json, self.to_json())
        system = self._site.system
        write_reports(system, self.plan, self.own_controls, html=html, csv=csv, inp=inp, removed=self.removed)


def plan_site(
    site: Site,
    situation: Situation,
    budget: Budget,
    seed: int,
    threads: int | None,
    on_plan: Callable[[Plan], None] | None = None,
) -> Result:
    site = replace(site, system=site.system.running_on_from(situation.now))
    planner = Planner(site.system, threads)
    plan = planner.plan(situation, budget, seed, on_plan)
    plan = replace(plan, notes=(*plan.notes, *(fault.text for fault in data_faults(site.system.network))))
    return Result(plan, planner.replay(situation), tuple(planner.removed), site)
