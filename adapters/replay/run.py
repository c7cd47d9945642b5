"""A replay from start to end: read the history, learn from it, judge the model, price the days, and run pumpd."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adapters.inputs.site.instruments import instrument_settings, metered_links
from adapters.inputs.site.load import Site
from adapters.opcua.tags import Role
from adapters.replay.actual import actual_log, outages
from adapters.replay.columns import Columns, as_logged, read_columns, with_logged_valves
from adapters.replay.corrected import CorrectedPlant, corrected_plant
from adapters.replay.history import MINUTES_IN_DAY, MINUTES_IN_HOUR, History, build_history
from adapters.replay.learning import Watcher
from adapters.replay.misreadings import Misreadings, misreadings
from adapters.replay.saving import Saving, cost_doubt, saving_of
from adapters.replay.score import CLOSE_WITHIN, FIT_WITHIN, Score, score
from adapters.replay.settling import settle_on_usual, settle_scale
from adapters.simulation.backtest.run import Backtest, PlantRun, backtest
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.log import MINUTE
from controller.configuration import Settings
from controller.estimation.transmitter import NOISE
from controller.operator.status import DifferenceKind, ModelDifference
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError

_UNSEEN = 1 / 3  # of the days
MOST_MISSING = 0.1  # of the time; with more of the pumps' states made up, no saving is given
Progress = Callable[[str, float], object]  # a stage, and the share of it that is done


@dataclass(frozen=True)
class Findings:
    """What a history shows, before pumpd is run."""

    site: Site  # with the instruments that the history has
    settings: Settings
    columns: Columns
    history: History
    watcher: Watcher
    score: Score
    differences: Sequence[ModelDifference]
    plant: CorrectedPlant
    days: History  # the part that is priced
    actual: PlantRun
    cost_doubt: float

    @property
    def unfit(self) -> list[str]:
        """The tanks whose levels even the corrected model cannot predict."""
        return [name for name, tank in self.score.tanks.items() if tank.share_after > FIT_WITHIN]

    @property
    def missing_share(self) -> float:
        return 1 - float(self.days.states_known.mean())

    @property
    def sound(self) -> bool:
        """Whether a saving could be believed."""
        return not self.unfit and self.missing_share <= MOST_MISSING


@dataclass(frozen=True)
class Comparison:
    """What pumpd would have done with the same days."""

    backtest: Backtest  # against the model's own controls
    against_actual: Backtest
    saving: Saving


def examine(
    site: Site,
    settings: Settings,
    path: Path,
    *,
    start: float | None = None,
    days: float | None = None,
    as_is: bool = False,
    progress: Progress = lambda stage, share: None,
) -> Findings:
    """Raises InputError for a history that is misread or is of another network, unless it is to be taken `as_is`."""
    columns = read_columns(path, site)
    history = build_history(columns)
    first, last = _priced(site, history, start, days)
    site = replace(as_logged(site, columns), system=site.system.running_on_from(history.start))
    system = with_logged_valves(site.system, columns)
    forecast = replace(settings.forecast, meters=metered_links(site))
    settings = replace(settings, forecast=forecast, instruments=instrument_settings(site))
    misread = Misreadings([]) if as_is else misreadings(system, columns, history)
    if misread.found:
        raise _refusal(columns, misread.found)

    watcher = Watcher(system, settings, history, lambda minute: progress("Learning", minute / history.minutes))
    split = history.minutes - max(round(history.minutes / MINUTES_IN_DAY * _UNSEEN), 1) * MINUTES_IN_DAY
    watcher.watch_until(split)
    estimator = watcher.observer.estimator
    corrections = estimator.estimate.corrections
    expected = estimator.demands.forecaster.forecast(history.moment(split), (history.minutes - split) * MINUTE)
    watcher.watch_until(history.minutes)
    settle_on_usual(estimator, watcher.means)
    if not (history.of(Role.FLOW) or history.of(Role.POWER)):
        settle_scale(estimator, history.ran)

    plant = corrected_plant(system, history, watcher)
    scored = score(system, plant.history.part(split, history.minutes), corrections, expected)
    if misread.suspected and any(tank.share_after > CLOSE_WITHIN for tank in scored.tanks.values()):
        raise _refusal(columns, [misread.suspected])
    log, priced = actual_log(site.system, plant, first, last), history.part(first, last)
    return Findings(
        site=site,
        settings=settings,
        columns=columns,
        history=history,
        watcher=watcher,
        score=scored,
        differences=[one for one in watcher.observer.differences() if not _passed(one, plant.history)],
        plant=plant,
        days=priced,
        actual=PlantRun.of(log, log),
        cost_doubt=cost_doubt(log, priced, estimator.belief),
    )


def compare(found: Findings, threads: int | None = None, progress: Progress = lambda stage, share: None) -> Comparison:
    """pumpd begins with the site's own model and learns as it goes, so it has nothing from hindsight."""
    plant, days, log = found.plant, found.days, found.actual.log
    tops = {one.subject: one.value for one in found.differences if one.kind is DifferenceKind.TOP}
    disturbances = Disturbances(
        found.settings.seed,
        demand=plant.demand,
        events=tuple(outages(found.site.system, days)),
        plant=plant.network,
        altitude_valves=tops,
    )
    length = (days.end - days.start) / DAY
    result = backtest(
        found.site,
        found.settings,
        days.start,
        length,
        disturbances,
        threads=threads,
        levels={name: tank.clamp(float(log.levels[name][0])) for name, tank in plant.network.tanks.items()},
        progress=lambda done: progress("Running pumpd", done / length),
    )
    against = replace(result.between(result.ours, found.actual), made_up=())
    return Comparison(result, against, saving_of(against, found.cost_doubt))


def _refusal(columns: Columns, faults: Sequence[str]) -> InputError:
    advice = "No saving is given. If the history is right as it stands, add --as-is."
    return InputError("\n".join([*(f"{columns.path}: {fault}." for fault in faults), advice]))


def _passed(difference: ModelDifference, history: History) -> bool:
    """Whether it is a level at which a tank stops filling, and the history often has the tank higher."""
    if difference.kind is not DifferenceKind.TOP:
        return False
    levels = history.of(Role.LEVEL)[difference.subject]
    return float(np.nanpercentile(levels, 98)) > difference.value * (1 + NOISE)


def _priced(site: Site, history: History, start: float | None, days: float | None) -> tuple[int, int]:
    """The first and last minutes that are priced. They are on the hour."""
    first = round((start - history.start) / HOUR) * MINUTES_IN_HOUR if start else 0
    last = first + round(days * 24) * MINUTES_IN_HOUR if days else history.minutes
    if not 0 <= first <= min(last, history.minutes) - MINUTES_IN_DAY or last > history.minutes + MINUTES_IN_DAY:
        begin, end = (f"{site.system.clock.local(at):%Y-%m-%dT%H:%M}" for at in (history.start, history.end))
        raise InputError(f"--start and --days: the history runs from {begin} to {end}; choose a day or more of that")
    return first, min(last, history.minutes)
