"""Whether a history is read rightly. Other readings of it compete with the given one, on how well the model fits.

A rival swaps two columns, inverts a state, takes a column in another unit, or moves the clock. If no reading fits, the
history may be another network's.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from adapters.inputs.site.messages import listed
from adapters.opcua.tags import Role, Tag
from adapters.replay.columns import Columns, units_of
from adapters.replay.fit import SHIFTS, SLIGHT, Fit, Interpretation
from adapters.replay.history import History
from adapters.simulation.plant.historian import plain_name
from optimizer.system.water_system import System

_DOUBTFUL, _UNEXPLAINED = 0.25, 0.7  # misfits
_FAR_BETTER = 0.55  # a rival wins if it leaves this share of the misfit
# Real districts peak up to three hours off a model's pattern. So near, a shift must all but remove the daily misfit.
_NEAR_HOURS, _NEAR_SHIFT_LEAVES, _FAR_SHIFT_LEAVES = 3, 0.35, 0.8


@dataclass(frozen=True)
class Misreadings:
    found: list[str]  # a sentence for each rival that wins
    # One for a history that no reading fits. Some networks are too far from linear for that to prove anything.
    suspected: str | None = None


def misreadings(system: System, columns: Columns, history: History) -> Misreadings:
    fit, labels = Fit(system, history), {tag: track.label for tag, track in columns.tracks.items()}
    given = {tag: fit.misfit(tag, Interpretation()) for tag in fit.measured}
    doubtful = {tag for tag, misfit in given.items() if misfit > _DOUBTFUL}
    tried = [(words, _changes(fit, rival, given)) for words, rival in _rivals(system, labels, fit, doubtful)]
    found, mended = [], dict[Tag, float]()
    for words, misfits in sorted(tried, key=lambda one: sum(one[1][tag] ** 2 - given[tag] ** 2 for tag in one[1])):
        if mended.keys().isdisjoint(misfits) and _wins(misfits, given):
            found.append(words)
            mended |= misfits
    levels = [tag for tag in given if tag.role is Role.LEVEL]
    left = {labels[tag]: (given | mended)[tag] for tag in levels}
    poor = listed(label for label, misfit in left.items() if misfit > _DOUBTFUL)
    foreign = f"the history of another network: this model fits {poor} poorly"
    if mended:
        return Misreadings([*found, f"or else it is {foreign} even so"] if poor else found)
    if math.hypot(*left.values()) > _UNEXPLAINED * math.sqrt(len(left)):
        return Misreadings([], suspected=f"it looks like {foreign}")
    return Misreadings(list(_wrong_clock(fit, [tag for tag in levels if given[tag] < _UNEXPLAINED])))


def _rivals(
    system: System, labels: Mapping[Tag, str], fit: Fit, doubtful: set[Tag]
) -> Iterator[tuple[str, Interpretation]]:
    """Those that could mend a doubtful fit, each with its sentence."""
    for one, other in (*combinations(fit.measured, 2), *combinations(fit.states, 2)):
        swapped = Interpretation({one: other, other: one})
        if not doubtful.isdisjoint(fit.touched_by(swapped)):
            better = f"the model fits far better with {labels[one]} as {plain_name(other)}"
            mend = "exchange them in the export or in history.columns"
            yield f"{labels[one]} and {labels[other]} look swapped: {better}; {mend}", swapped
    for state in fit.states:
        inverted = Interpretation({state: state}, inverted=True)
        if not doubtful.isdisjoint(fit.touched_by(inverted)):
            better = f"the model fits far better if {state.subject} runs whenever it is logged as stopped"
            yield f"{labels[state]} looks inverted: {better}; invert it in the export", inverted
    for tag in filter(doubtful.__contains__, fit.measured):
        for unit, size in units_of(tag, system.network).items():
            better = f"the model fits far better if it is in {unit}"
            mend = f'head it "{labels[tag]} ({unit})", or set {tag.key.removesuffix("_tag")}_scale = {1 / size:.5g}'
            if tag.scale != 1:
                better, mend = f"the model fits far better at {size:.3g} times its values", "check its scale"
            yield f"{labels[tag]} looks to be in another unit: {better}; {mend}", Interpretation({tag: tag}, size)


def _changes(fit: Fit, rival: Interpretation, given: Mapping[Tag, float]) -> dict[Tag, float]:
    """The misfits that a rival changes."""
    misfits = {tag: fit.misfit(tag, rival) for tag in fit.touched_by(rival)}
    return {tag: misfit for tag, misfit in misfits.items() if abs(misfit - given[tag]) > SLIGHT}


def _wins(misfits: Mapping[Tag, float], given: Mapping[Tag, float]) -> bool:
    before, after = math.hypot(*(given[tag] for tag in misfits)), math.hypot(*misfits.values())
    return before > _DOUBTFUL and after < _FAR_BETTER * before and max(misfits.values()) < _UNEXPLAINED


def _wrong_clock(fit: Fit, levels: Collection[Tag]) -> Iterator[str]:
    """Only the daily shape of demand shows the clock."""
    left = {shift: math.hypot(*(fit.daily_misfit(tag, shift) for tag in levels)) for shift in SHIFTS}
    best = min(left, key=left.__getitem__)
    if left[0] > SLIGHT and left[best] < left[0] * (
        _NEAR_SHIFT_LEAVES if abs(best) <= _NEAR_HOURS else _FAR_SHIFT_LEAVES
    ):
        yield (
            "its time zone looks wrong: demand follows the model's daily pattern far better if the times are about "
            f"{abs(best)} h {'later' if best > 0 else 'earlier'}; check history.timezone and network.timezone. "
            "If both are right, it is the model's pattern that is early or late"
        )
