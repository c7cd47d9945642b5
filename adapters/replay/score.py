"""Judge the model, as it stands and as corrected, on days from which nothing has been learnt."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.hindcast import hindcast
from adapters.replay.history import MINUTES_IN_HOUR, History
from controller.estimation.estimate import Corrections
from optimizer.epanet.condition import in_condition, with_areas
from optimizer.system.arrays import Floats
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

HOURS_AHEAD = 4  # an error adds up for about so long before new plans and their pumps have made it good
# Mean errors, as shares of a tank's height. Plans keep a margin of up to a fifth of the band for such errors.
CLOSE_WITHIN, FIT_WITHIN = 0.05, 0.15


@dataclass(frozen=True)
class TankScore:
    """Levels at the end of each unseen minute. A prediction begins afresh from the measured level every few hours."""

    height: float
    measured: Floats
    before: Floats
    after: Floats

    @property
    def error_before(self) -> float | None:
        return self._error(self.before)

    @property
    def error_after(self) -> float | None:
        return self._error(self.after)

    @property
    def share_before(self) -> float:
        return self._share(self.error_before)

    @property
    def share_after(self) -> float:
        return self._share(self.error_after)

    def _share(self, error: float | None) -> float:
        """Of the height. A level that was never read cannot be vouched for."""
        return 1.0 if error is None else error / self.height

    def _error(self, predicted: Floats) -> float | None:
        """The mean, on each hour: only there does every history have a sample."""
        errors = np.abs(predicted - self.measured)[MINUTES_IN_HOUR - 1 :: MINUTES_IN_HOUR]
        return None if np.isnan(errors).all() else float(np.nanmean(errors))


@dataclass(frozen=True)
class Score:
    begin: int
    end: int
    tanks: Mapping[str, TankScore]


def score(system: System, unseen: History, corrections: Corrections, forecast: DemandForecast) -> Score:
    """The corrections and the forecast are the daemon's, as they stood when the unseen days began."""
    model = system.network
    corrected = with_areas(in_condition(model, corrections.pumps), corrections.area_shares)
    before = hindcast(system, model, unseen, None, HOURS_AHEAD)
    after = hindcast(system, corrected, unseen, forecast, HOURS_AHEAD)
    began = np.arange(unseen.minutes) // (HOURS_AHEAD * MINUTES_IN_HOUR) * HOURS_AHEAD * MINUTES_IN_HOUR
    unknown = np.cumsum(1 - unseen.states_known)
    tanks = {}
    for name, levels in unseen.of(Role.LEVEL).items():
        fair = (unknown[:-1] == unknown[began]) & ~np.isnan(levels[began])
        predicted = (np.where(fair, run.levels[name], np.nan) for run in (before, after))
        tanks[name] = TankScore(model.tanks[name].height, levels[1:], *predicted)
    return Score(unseen.start, unseen.end, tanks)
