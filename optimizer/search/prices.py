"""What the search charges beside the cost: for breaking limits, and for departing from what was announced.

A vector of *breaches* or of *penalties* has each output's band, then each one's end range, and last the extra starts.
"""

from dataclasses import dataclass

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Run
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import objective
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import HOUR

_LEAST_POWER = 0.02  # a valve, or a very small pump, counts as this share of the largest
_LEAST_GAUGE_EFFECT = 0.1  # in metres a slot: a pressure that no pump moves at once still follows its tank


@dataclass(frozen=True)
class Prices:
    influence: Floats  # [output, link]: what one slot of running does to the output
    slot_costs: Floats  # [link]: of running for a slot at the day's mean price
    tolls: Floats  # [link, slot]: what being on adds, or takes off if that was announced; no rows if nothing was
    penalties: Floats  # at first
    ceilings: Floats

    @classmethod
    def of(cls, problem: Problem, effects: Floats, run: Run) -> "Prices":
        """`effects[station, output]` is what one more pump does. Any run of the problem shows what water costs."""
        layout, hours = problem.layout, problem.system.slot / HOUR
        influence = np.repeat(effects, [len(station.rows) for station in layout.stations], axis=0).T.copy()
        influence[: layout.volume_outputs.stop] *= hours
        influence[layout.fault_output] = 1
        power = np.abs(influence[layout.power_outputs][: layout.tariff_sets].sum(axis=0))
        power = np.maximum(power, _LEAST_POWER * power.max() or 1.0)
        slot_costs = power * hours * (np.abs(problem.rates.weight).mean() or 1.0)
        penalties = _first_penalties(problem, influence, slot_costs, run)
        ceilings = np.repeat([tuning.SUPPLY_CEILING, tuning.END_CEILING, 1], [layout.outputs, layout.outputs, 1])
        ceilings[layout.volume_outputs], ceilings[layout.power_outputs] = tuning.VOLUME_CEILING, tuning.CAP_CEILING
        return cls(influence, slot_costs, _tolls(problem, slot_costs), penalties, penalties * ceilings)

    def toll(self, schedule: Singles) -> float:
        return float((self.tolls * schedule[: len(self.tolls)]).sum())


def _first_penalties(problem: Problem, influence: Floats, slot_costs: Floats, run: Run) -> Floats:
    """For a unit of each breach: a multiple of what it costs to mend with the link that does most."""
    layout, moved, tanks = problem.layout, np.abs(influence), problem.layout.tank_outputs
    strongest = np.maximum(moved.max(axis=1), 1e-6)
    strongest[tanks] = np.maximum(strongest[tanks], 1e-3 * layout.spans)
    strongest[layout.gauge_outputs] = np.maximum(strongest[layout.gauge_outputs], _LEAST_GAUGE_EFFECT)
    mending = slot_costs[moved.argmax(axis=1)] / strongest
    # A booster only moves water that other pumps have lifted, so no tank's water is cheaper than the site's.
    if m3 := run.results.water[:, 0].sum() * problem.system.network.units.m3s_per_flow:
        per_m3 = min(abs(objective(problem, run)), slot_costs.sum() * problem.slots) / m3
        usual = per_m3 * np.array([tank.m3_per_level for tank in layout.tanks])
        mending[tanks] = np.clip(mending[tanks], usual, 3 * usual) if per_m3 else mending[tanks]
    in_band = tuning.GAUGE_PENALTY * mending
    in_band[tanks] = tuning.BAND_PENALTY_PER_HOUR * problem.hours.mean() * mending[tanks]
    if problem.rolling:  # an anchor is a limit in one step alone, and so is the top against the worth of water left
        in_band[tanks] = np.maximum(in_band[tanks], tuning.END_PENALTY * mending[tanks])
        in_band[tanks] = np.maximum(in_band[tanks], tuning.ABOVE_WORTH * problem.end_worth.below)
    in_band[layout.volume_outputs] = tuning.END_PENALTY * mending[layout.volume_outputs]
    in_band[layout.fault_output] = tuning.FAULT_PENALTY * slot_costs.max()
    return np.concatenate([in_band, tuning.END_PENALTY * mending, [tuning.START_PRICE * slot_costs.max()]])


def _tolls(problem: Problem, slot_costs: Floats) -> Floats:
    announced, links = {} if problem.at_risk else problem.situation.announced, problem.layout.links
    tolls = np.zeros((len(links) * bool(announced), problem.slots))
    middles = problem.start + problem.system.slot * (np.arange(problem.slots) + 0.5)
    for link, name in enumerate(links):
        if name in announced:
            tolls[link] = [-weight if on else weight for on, weight in map(announced[name].at, middles.tolist())]
    return tolls * slot_costs[: len(tolls), None]
