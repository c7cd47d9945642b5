"""The real controller and planner on the hill site: P1 and P2 fill reservoir R, and booster B1 fills tower W."""

from dataclasses import replace
from datetime import UTC, datetime

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.loop import ClosedLoop, InProcessSearch, paced
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from optimizer.system.clock import HOUR
from tests.controller.rig import Rig
from tests.paths import MODELS

MIDNIGHT = datetime(2026, 1, 12, tzinfo=UTC).timestamp()
FLOOR, MAX, TOP = 1.0, 4.8, 5.0  # of both tanks


def at(hour):
    return MIDNIGHT + hour * HOUR


def hill_site(**tables):
    path = MODELS / "hill.toml"
    own = dict(read_toml(path)) | {"planning": {"check_step": "15min"}, "control": {"replan": "2h"}}
    return build_site(own | {name: own.get(name, {}) | keys for name, keys in tables.items()}, path)


class Hill(Rig):
    """`twin` is the same plant on local control alone."""

    def __init__(self, hour, levels=None, disturbances=None, **tables):
        self._rehearse, self.site = True, hill_site(**tables)
        settings = replace(paced(build_settings(self.site), 60, 300), time_limit=None, evaluations=2000)
        disturbances = disturbances or Disturbances()
        disturbances = replace(disturbances, plc=replace(disturbances.plc, watchdog=300))
        plant, self._twin = (SimulatedPlant(self.site, at(hour), disturbances, levels=levels) for _ in range(2))
        search = InProcessSearch(self.site.system, at(hour), threads=1)
        ClosedLoop.__init__(self, plant, settings, SqliteStore(None), search)

    @property
    def twin(self):
        self._twin.advance_to(self.plant.now)
        return self._twin

    def lowest(self, tank):
        return self.plant.log.levels[tank].min()

    def highest(self, tank):
        return self.plant.log.levels[tank].max()

    @property
    def raised(self):
        return {episode.alarm.key for episode in self.episodes}
