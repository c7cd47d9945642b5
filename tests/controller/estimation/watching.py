"""The estimator alone, beside a simulated plant on local control."""

from dataclasses import replace

from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.loop import paced
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.configuration import Configuration
from controller.estimation.estimator import Estimator
from controller.estimation.validation import Validator
from optimizer.system.clock import HOUR


class Watching:
    """`misread(levels, seconds)` gives the levels as they are read. `diagnoses` are by the seconds from the start."""

    def __init__(self, site, start, disturbances=None, poll=60, misread=None, levels=None):
        config = Configuration(site.system, paced(build_settings(site), poll))
        self.plant = SimulatedPlant(site, start, disturbances, levels=levels)
        self.estimator, self._validator = Estimator(config), Validator(config, start)
        self._start, self._poll, self._misread = start, poll, misread or (lambda levels, seconds: levels)
        self.diagnoses, self.level_errors = {}, []

    def run(self, hours):
        plant = self.plant
        for now in range(plant.now + self._poll, int(plant.now + hours * HOUR) + 1, self._poll):
            plant.advance_to(now)
            readings = self._validator.validate(plant.readings(), (), now)
            readings = replace(readings, levels=self._misread(readings.levels, now - self._start))
            if readings.live:
                estimate = self.estimator.take(readings, dict(plant.speeds), now=now, moment=now)
                self.diagnoses[now - self._start] = estimate.diagnosis
                self.level_errors += [abs(estimate.levels[name] - level) for name, level in plant.levels.items()]
        return self

    def first(self, found):
        """After how many hours `found(diagnosis)` first held."""
        return next((seconds / HOUR for seconds, diagnosis in self.diagnoses.items() if found(diagnosis)), None)

    def factor(self, zone):
        return self.estimator.demands.forecaster.factors(int(self.plant.now // HOUR) + 1)[zone]
