"""What has been learnt of the model: the corrections that plans use, and the differences that its modeller is told."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import Belief
from controller.estimation.diagnosis import MOSTLY_DRY
from controller.estimation.estimate import Corrections
from controller.estimation.levels import Levels
from controller.estimation.unknowns import Kind
from controller.operator.status import DifferenceKind, ModelDifference
from optimizer.epanet.condition import PumpCondition

# A change of the model costs the search its tables, so a share is followed only once it is out by its own
# uncertainty, within these bounds.
_OUT_BY = (0.01, 0.04)
_OUT_BY_M = 0.3
CLEARANCE = 0.02  # of a tank's height, that plans keep below a level at which something else would stop its filling
_WORTH_TELLING = 0.07  # a share that is nearer to the model's is not worth a modeller's time
_RELATIVE = (
    " With no flow meter this holds only beside the rest of the model, since levels cannot tell smaller tanks from"
    " stronger pumps and more demand."
)
_WORDS = {  # the kind of difference, the least that is told, and its sentence
    Kind.RESPONSE: (
        DifferenceKind.AREA,
        _WORTH_TELLING,
        "Tank {name} has {share} of the model's area. Check its size, and that every cell is in service.{caveat}",
    ),
    Kind.DELIVERY: (
        DifferenceKind.DELIVERY,
        _WORTH_TELLING,
        "{name} gives {share} of its curve's flow. Check the curve, and the roughness of its main.{caveat}",
    ),
    Kind.POWER: (DifferenceKind.EFFICIENCY, _WORTH_TELLING, "{name} has {share} of its curve's efficiency."),
    Kind.DEMAND: (
        DifferenceKind.DEMAND,
        _WORTH_TELLING,
        "Zone {name} draws {share} of the model's demand. Check its boundary valves.{caveat}",
    ),
    Kind.SURGE: (
        DifferenceKind.SURGE,
        CLEARANCE,
        "Tank {name}'s level reads {size:+.2f} {units.length} while {pump} runs. Move its transducer off the main.",
    ),
    Kind.OFFSET: (
        DifferenceKind.OFFSET,
        3 * _OUT_BY_M,
        "The pressure at {name} reads {size:+.3g} {units.pressure} from the model's. Check its elevation.",
    ),
}


def follow(config: Configuration, belief: Belief, levels: Levels, before: Corrections) -> Corrections:
    network, pumps, areas, ceilings = config.system.network, dict[str, PumpCondition](), {}, {}
    for name, pump in network.pumps.items():
        was, missing = before.pumps.get(name, PumpCondition()), belief.value(Kind.DRY, name)
        # Pumps of one make are planned as one for as long as they are alike.
        alike = [one.flow for other, one in pumps.items() if network.pumps[other].head_curve == pump.head_curve]
        flow = 1 + belief.planned(Kind.DELIVERY, name)
        flow *= 1 - missing if missing < MOSTLY_DRY and belief.proven(Kind.DRY, name) and pump.head_curve else 1
        efficiency = 1 / (1 + belief.planned(Kind.POWER, name))
        pumps[name] = PumpCondition(
            _followed(flow, belief.sigma(Kind.DELIVERY, name), [was.flow, *alike]),
            _followed(efficiency, belief.sigma(Kind.POWER, name), [was.efficiency]),
        )
    for name, tank in network.tanks.items():
        area = 1 / (1 + belief.planned(Kind.RESPONSE, name))
        areas[name] = _followed(area, belief.sigma(Kind.RESPONSE, name), [before.area_shares.get(name, 1.0)])
        surge = round(sum(max(belief.value(Kind.SURGE, name, pump), 0.0) for pump in config.feeders[name]), 2)
        top, limits = levels.top(name), config.system.tanks[name]
        if top < 1 - 2 * CLEARANCE or (surge > CLEARANCE and not limits.may_fill):
            # The gate goes by the reading, so plans leave room for its surge.
            ceilings[name] = round(min(levels.level(name, top - CLEARANCE), limits.max) - surge * tank.height, 2)
    offsets = {}
    for node in config.settings.instruments.pressure_margins:
        offset, was_m = belief.planned(Kind.OFFSET, node), before.offsets_m.get(node, 0.0)
        offsets[node] = round(offset, 1) if abs(offset - was_m) > _OUT_BY_M else was_m
    return Corrections(
        {name: condition for name, condition in pumps.items() if condition != PumpCondition()},
        {name: share for name, share in areas.items() if share != 1},
        ceilings,
        offsets,
    )


def _followed(share: float, sigma: float, candidates: Sequence[float]) -> float:
    """The first candidate that is near enough, or else the share itself."""
    near = min(max(sigma, _OUT_BY[0]), _OUT_BY[1])
    return next((one for one in candidates if abs(one - share) <= near), round(share, 2))


def differences(config: Configuration, belief: Belief, tops: Mapping[str, float]) -> list[ModelDifference]:
    """Those that are large enough to matter, and two standard deviations from the model's value."""
    network, units = config.system.network, config.system.network.units
    caveat, found = "" if config.settings.forecast.meters else _RELATIVE, {}
    for unknown in (one for one in belief.index if one.kind in _WORDS):
        (kind, name, pump), (what, least, words) = unknown, _WORDS[unknown.kind]
        value, doubt = belief.value(*unknown), 2 * belief.sigma(*unknown)
        if abs(value) < max(doubt, least):
            continue
        values = np.array([value, value - doubt, value + doubt])
        if kind in (Kind.RESPONSE, Kind.POWER):
            values = 1 / np.maximum(1 + values, 0.1)
        elif what.is_share:
            values = 1 + values
        else:
            values = values * (network.tanks[name].height if pump else 1 / units.metres_per_pressure)
        size, low, high = float(values[0]), float(values.min()), float(values.max())
        share = f"{size:.0%} ({low:.0%} to {high:.0%})"
        message = words.format(name=name, pump=pump, size=size, share=share, units=units, caveat=caveat)
        found[what, name] = ModelDifference(what, name, size, low, high, message)
    for name, top in tops.items():
        message = f"Tank {name} stops filling at {top:.2f} {units.length}, by a valve or the PLC. Set its max lower."
        found[DifferenceKind.TOP, name] = ModelDifference(DifferenceKind.TOP, name, top, top, top, message)
    return list(found.values())
