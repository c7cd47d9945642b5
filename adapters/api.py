"""pumpd from Python: plan from a site file, an EPANET model or a WNTR `WaterNetworkModel`."""

import copy
import math
import sys
import tempfile
from collections.abc import Callable, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adapters.inputs.files.text import read_text
from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import Site, build_site, parse_model
from adapters.inputs.site.start import start_levels, start_moment
from adapters.result import FileName, Result, plan_site
from adapters.stopwatch import stopwatch
from optimizer.epanet.bad_data import refuse_bad_data
from optimizer.runtime.budget import Budget
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

__all__ = ["InputError", "Plan", "Result", "plan"]


def plan(
    source: "FileName | WaterNetworkModel",
    settings: Mapping[str, Any] | None = None,
    *,
    time_limit: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    start: datetime | str | None = None,
    levels: Mapping[str, float] | None = None,
    peak_kw: float = 0.0,
    threads: int | None = None,
    on_plan: Callable[[Plan], None] | None = None,
) -> Result:
    """The cheapest schedule found that keeps every limit, or else the least bad: see `result.plan.feasible`.

    `settings` holds a site file's tables, and overrides those of `source` key by key. `on_plan` is given each plan
    that is the best so far. The other arguments are those of `pumpd plan`. Raises InputError for bad input.
    """
    for name, value in {"time_limit": time_limit, "evaluations": evaluations, "threads": threads}.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name}: {value} will not do; give a number above zero, or None")
    if seed < 0 or not 0 <= peak_kw < math.inf:
        raise InputError("seed and peak_kw: give numbers that are not negative")
    site = _site(source, settings or {})
    refuse_bad_data(site.system.network)
    moment = start_moment(None if start is None else str(start), site.system.clock, "start")
    situation = Situation(moment, start_levels(levels or {}, site.system, "levels"), peak_kw=peak_kw)
    with stopwatch() as clock:
        budget = Budget(clock, site.keys.planning.seconds(time_limit, evaluations), evaluations)
        return plan_site(site, situation, budget, seed, threads, on_plan)


def _site(source: "FileName | WaterNetworkModel", settings: Mapping[str, Any]) -> Site:
    if isinstance(source, str | PathLike):
        path = Path(source)
        tables = {"network": {"file": path.name}} if path.suffix.lower() == ".inp" else read_toml(path)
        return build_site(_merged(tables, settings), path)
    name = "WaterNetworkModel"
    network = parse_model(_inp_text(source), name)
    return build_site(_merged({"network": {"file": name}}, settings), Path(name), network)


def _merged(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(tables)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _inp_text(model: "WaterNetworkModel") -> str:
    """Write the model as .inp text, in the units of the file that it came from."""
    wntr = sys.modules.get("wntr")  # WNTR is optional; a caller with such a model has imported it already
    if wntr is None or not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"source: give a path or a WNTR WaterNetworkModel, not {type(model).__name__}")
    with tempfile.TemporaryDirectory(prefix="pumpd-") as folder:
        path = Path(folder, "model.inp")
        wntr.network.write_inpfile(copy.deepcopy(model), str(path))  # writing changes the model
        return read_text(path)
