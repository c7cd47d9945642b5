"""Put the faults that the filter holds into words. Each names the likeliest cause, and any close rival."""

from collections.abc import Iterator, Mapping, Sequence

from controller.configuration import Configuration
from controller.estimation.belief import PROVEN, Belief
from controller.estimation.estimate import Diagnosis
from controller.estimation.levels import UNMISTAKABLE, Levels
from controller.estimation.unknowns import Kind, Unknown, losses_of
from controller.estimation.zones import Zone
from optimizer.system.clock import HOUR

_SUSPECT, MOSTLY_DRY = 0.25, 0.8  # shares of a pump's flow that are missing
_STEADY, _WORN = 0.025, 0.93  # a pump is reported when its share is known so well, and is less than this
_GROSS = 0.25  # a meter that is out by less may be right, and the model wrong


def diagnose(
    config: Configuration,
    zones: Sequence[Zone],
    belief: Belief,
    levels: Levels,
    scales_m3s: Mapping[str, float],
    before: Diagnosis,
) -> Diagnosis:
    proven = {fault: belief.value(*fault) for fault in belief.faults if belief.proven(*fault)}
    missing = {one.subject: belief.value(*one) for one in belief.faults if one.kind is Kind.DRY}
    lost = {zone.name: belief.total(losses_of(zone)) for zone in zones}
    rivalled = {
        pump for zone in zones if 0 < lost[zone.name][0] <= PROVEN * lost[zone.name][1] for pump in zone.feeders
    }
    # While a dead meter may be all that speaks against a pump, the levels have yet to decide.
    awaited = any(one.kind is Kind.DEAD and belief.value(*one) > _SUSPECT for one in belief.faults.keys() - proven)
    shown = {k: share for k, share in missing.items() if Unknown(Kind.DRY, k) in proven and k not in rivalled}
    if awaited:
        shown, missing = {k: share for k, share in shown.items() if k in before.dry}, {}
    suspects = {pump for pump, share in missing.items() if share > _SUSPECT and pump not in shown}
    too_high = {k: bias for (kind, k, _), bias in proven.items() if kind is Kind.BIAS and bias > UNMISTAKABLE}
    doubted = {name: _stuck(levels, name) for name in levels.stuck}
    for name, bias in too_high.items():
        what = f"it has jumped or drifted up by {bias * config.system.network.tanks[name].height:.2g}"
        doubted[name] = f"{what} more than any water explains; have the transmitter checked, then reset the tank"
    losses = {}
    for zone in zones:
        rivals = [pump for pump in sorted(suspects) if pump in zone.feeders]
        if any(fault[:2] == (Kind.BACKFLOW, zone.name) for fault in proven):
            where = f"Water runs back from tank {zone.tanks[0]} while {' and '.join(zone.feeders)} is stopped"
            losses[zone.tanks[0]] = f"{where}: look for a check valve that is stuck, or an open bypass."
        elif rivals or _is_losing(config, belief, zone, before):
            losing = max(zone.tanks, key=lambda tank: belief.value(Kind.LOSS, zone.name, tank), default=zone.name)
            subject = next((tank for tank in zone.tanks if tank in before.losses), losing)
            losses[subject] = _loss(config, belief, zone, subject, scales_m3s[zone.name], rivals)
    return Diagnosis(
        doubted=doubted,
        needs_reset=frozenset(too_high),
        dry={pump: "the water does not arrive" for pump, share in shown.items() if share >= MOSTLY_DRY},
        suspects=frozenset(suspects),
        losses=losses,
        instruments={one.subject: words for one, size in proven.items() if (words := _misreading(config, one, size))},
        worn=dict(_worn(config, belief, shown)),
    )


def _is_losing(config: Configuration, belief: Belief, zone: Zone, before: Diagnosis) -> bool:
    """A loss whose rivals have not fallen away in an hour is told if it is likelier than they are.

    What is left of one that has been mended is within an ordinary swing of demand, and is not told anew.
    """
    loss, sigma = belief.total(losses_of(zone))
    lasting = any(belief.faults.get(one, 0.0) >= HOUR for one in losses_of(zone))
    told = not before.losses.keys().isdisjoint([zone.name, *zone.tanks])
    return loss > PROVEN * sigma or (lasting and loss > sigma and (told or loss > config.settings.balance_tolerance))


def steady_shares(belief: Belief, pump: str) -> tuple[float | None, float | None]:
    """Of its curves' flow and efficiency, where meters have shown them."""
    flow, power = (
        1 + belief.value(kind, pump) if 0 < belief.sigma(kind, pump) <= _STEADY else None
        for kind in (Kind.DELIVERY, Kind.POWER)
    )
    return flow, power and 1 / power


def _worn(config: Configuration, belief: Belief, missing: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    for pump in {*config.settings.forecast.meters, *config.settings.instruments.power}:
        shares = zip(("flow", "efficiency"), steady_shares(belief, pump), strict=True)
        if low := [f"{share:.0%} of its curve's {what}" for what, share in shares if share and share < _WORN]:
            yield pump, f"{pump} has {' and '.join(low)}. Plans allow for it; have it and its meters checked."
    for pump, share in missing.items():
        if share - 2 * belief.sigma(Kind.DRY, pump) > _SUSPECT and share < MOSTLY_DRY:
            yield pump, f"{pump} has suddenly lost {share:.0%} of its flow. Plans allow for it; look for a blockage."


def _stuck(levels: Levels, name: str) -> str:
    reading = levels.level(name, levels.transmitters[name].reading)
    return f"it is stuck at {reading:g} while the tank should be {'filling' if levels.stuck[name] else 'draining'}"


def _loss(
    config: Configuration, belief: Belief, zone: Zone, subject: str, scale_m3s: float, rivals: Sequence[str]
) -> str:
    units, where = config.system.network.units, f"Tank {subject}" if zone.tanks else f"Zone {subject}"
    burst = "a burst, or a transmitter that drifts down" if zone.tanks else "a burst"
    if not rivals:
        flow = belief.total(losses_of(zone))[0] * scale_m3s / units.m3s_per_flow
        how_much = f"about {float(f'{flow:.2g}'):g} {units.flow}"
        return f"{where} loses more water than demand explains, {how_much}: look for {burst}. Plans allow for it."
    dry = f"that {' or '.join(rivals)} moves no water"
    likeliest, rival = (dry, burst) if sum(belief.value(Kind.DRY, pump) for pump in rivals) > 0.5 else (burst, dry)
    return f"{where} loses more water than demand explains. Likeliest is {likeliest}; it may also be {rival}."


def _misreading(config: Configuration, fault: Unknown, size: float) -> str | None:
    name = fault.subject
    if fault.kind is Kind.BIAS and size < -UNMISTAKABLE:
        drop = f"{-size * config.system.network.tanks[name].height:.2g} {config.system.network.units.length}"
        return f"The level of tank {name} jumped down by {drop}. It is believed, which errs towards pumping."
    if fault.kind in (Kind.DEAD, Kind.SHIFT) and abs(size) > _GROSS:
        what = "shows no flow" if fault.kind is Kind.DEAD and size >= MOSTLY_DRY else "reads wrong"
        return (
            f"Meter {name} {what}, while the levels show the water that the model expects. The model stands in for it."
        )
    return None
