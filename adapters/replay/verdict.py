"""Whether a model is fit to control with, what to mend first, and what the history cannot tell."""

from collections.abc import Iterator

import numpy as np

from adapters.inputs.site.messages import listed
from adapters.opcua.tags import Role
from adapters.replay.history import COARSE
from adapters.replay.run import MOST_MISSING, Findings
from adapters.replay.score import CLOSE_WITHIN, FIT_WITHIN, HOURS_AHEAD
from adapters.reports.sections import Callout
from controller.operator.status import AlarmCode, ModelDifference
from optimizer.system.clock import DAY

_WEEKS = 14  # days; fewer hold at most one weekend to learn from
_LASTING = 0.1  # of the history: a fault that stood for so long comes before the model's errors


def verdict(found: Findings) -> Callout:
    tanks = found.score.tanks
    if found.unfit:
        return Callout(
            f"The model is not fit to control with: even corrected, it cannot predict {listed(found.unfit)} to within "
            f"{FIT_WITHIN:.0%} of the height, up to {HOURS_AHEAD} h ahead. Check that the history is of this "
            "network, and in the right time zone.",
            good=False,
        )
    if not tanks:
        return Callout("The model has no tank, so there is no level to judge it by.")
    worst = max(tank.share_after for tank in tanks.values())
    within = f"to within {worst:.1%} of its tank's height on average, up to {HOURS_AHEAD} h ahead"
    if not found.differences and all(tank.share_before <= CLOSE_WITHIN for tank in tanks.values()):
        return Callout(f"The model is fit to control with as it stands. pumpd predicts each level {within}.")
    return Callout(
        "The model is fit to control with once corrected, and pumpd corrects it by itself. "
        f"It then predicts each level {within}."
    )


def first_mend(found: Findings) -> str:
    """A lasting fault; or else the tank that correction does not explain; or else the greatest difference."""
    history, incidents = found.history, found.watcher.incidents.values()
    lasting = [one for one in incidents if len(one.stood(history.minutes)) > _LASTING * history.minutes]
    if lasting:
        worst = max(lasting, key=lambda one: len(one.minutes))
        feeders = found.watcher.config.feeders.get(worst.subject)
        rival = f" A wrong record of when {listed(feeders)} ran would look the same." if feeders else ""
        return f"Mend first: {worst.message}{rival}"
    errors = {name: tank.share_after for name, tank in found.score.tanks.items() if tank.share_after > CLOSE_WITHIN}
    if errors:
        name = max(errors, key=errors.__getitem__)
        finer = " Finer samples may be enough." if history.state_step >= COARSE else ""
        return (
            f"Mend first: tank {name}, which is still missed by {errors[name]:.0%} of its height. Check its "
            "transmitter, the mains and valves that join it to other tanks, and any customer that draws at odd "
            f"times.{finer}"
        )
    if found.differences:
        return f"Mend first: {advice(max(found.differences, key=_weight))}"
    return "Nothing needs mending."


def advice(difference: ModelDifference) -> str:
    """Its message without the caveat on scale, which a report gives once."""
    return difference.message.partition(" With no flow meter")[0]


def _weight(difference: ModelDifference) -> float:
    """What is no share, such as a level at which a tank stops filling, no plan can make up for."""
    return abs(float(np.log(max(difference.value, 1e-3)))) if difference.kind.is_share else np.inf


def no_saving(found: Findings) -> str:
    if found.unfit:
        return "No saving is given, since it would rest on a model that does not predict this plant."
    if found.missing_share > MOST_MISSING:
        return (
            f"No saving is given, since the pumps' states are missing for {found.missing_share:.0%} of the time. "
            "Choose whole days with --start and --days."
        )
    return "pumpd was not run through these days, so no saving is given."


def blind_spots(found: Findings) -> Iterator[str]:
    """What this history cannot tell."""
    history, system = found.history, found.site.system
    running, flows = history.of(Role.RUNNING), history.of(Role.FLOW)
    logged = [pump for pump in system.network.pumps if pump in running]
    ran = [pump for pump in history.ran if pump in logged]
    if not flows:
        yield (
            "No flow is logged. Levels cannot tell smaller tanks from stronger pumps and more demand, so areas, "
            "deliveries and demands hold only beside each other, and the cost may be out by their common scale. "
            "The scale is taken that puts the plant nearest to the model."
        )
    if unmetered := [pump for pump in ran if pump not in history.of(Role.POWER)]:
        yield (
            f"No power is logged for {listed(unmetered)}, so the model's efficiency is taken on trust. Hold the energy "
            "against a bill."
        )
    if (step := history.state_step) >= COARSE:
        yield (
            f"Samples are {step / 60:.0f} minutes apart. A run or a rest between two of them is not seen, so there may "
            "have been more starts, and short runs cannot be checked. Each switch is timed from the levels, which "
            "flatters both predictions. A level may have gone lower between samples, and a surge cannot be seen."
        )
    if idle := [pump for pump in logged if pump not in ran]:
        yield f"{listed(idle)} ran for under an hour, so pumpd is given each as the model has it, unchecked."
    if steady := [pump for pump in ran if np.nanmin(running[pump]) and pump not in flows]:
        yield f"{listed(steady)} never stopped, so what it gives cannot be told from its zone's demand."
    if unseen := [pump for pump in system.network.pumps if pump not in running]:
        yield f"No state is logged for {listed(unseen)}, which is taken to follow the model's controls."
    if guessed := [
        k for k in ran if k in system.pumps and system.pumps[k].variable and k not in history.of(Role.ACTUAL_SPEED)
    ]:
        yield f"No speed is logged for {listed(guessed)}. The usual one is assumed, and nothing is learnt from it."
    if unknown := [link for link in system.scheduled if link not in history.of(Role.AVAILABLE)]:
        yield f"Nothing says when {listed(unknown)} could not be used, so pumpd is given each at all times."
    if found.missing_share:
        yield f"For {found.missing_share:.1%} of the time a state is missing, and is taken to be as on the day before."
    if any(one.code is AlarmCode.WATER_LOSS for one in found.watcher.incidents.values()):
        yield "A loss of water may be a burst, or a peak of demand that was not yet learnt. It is priced as demand."
    if history.end - history.start < _WEEKS * DAY:
        yield "Under two weeks show little of weekends, and nothing of the seasons."
