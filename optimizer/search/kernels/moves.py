"""Random changes to a schedule. Most move pumping from one time or pump to another, so that the tanks stay balanced."""

import math
from typing import NamedTuple

from optimizer.problem.switching import FREE, SwitchRules
from optimizer.runtime.compiling import either, inlined, kernel
from optimizer.search.kernels.random_numbers import RandomState, below, pick, sign, uniform
from optimizer.system.arrays import Floats, Ints, Singles

FIRST, LAST, COUNT, ROWS = range(4)  # in `changes`: the slots changed, then how many rows and which


class MoveHints(NamedTuple):
    """What the moves know of the network."""

    stations: Ints  # [link, (first row, end row, setting row)]
    ranges: Singles  # [row, (low, high)] of settings and start levels
    chances: Floats  # [link], cumulative
    kin: Floats  # [link, other], cumulative: links that move the same tanks and gauges
    exchange: Floats  # [link, other]: slots of the other that make up for one of this; negative if it works against it
    influence: Floats  # [output, link]: what one slot of running does to the output
    movers: Floats  # [output, link], cumulative
    row_costs: Floats  # [row]: of running a link for a slot, or of changing a setting by 1 for a slot
    start_rows: Ints  # rows of the start levels that are searched
    tanks: int
    fault_output: int


class Draft(NamedTuple):
    """A schedule being changed."""

    schedule: Singles
    changes: Ints
    held: Ints
    repeats: bool
    rng: RandomState


@either
def draft_of(rules: SwitchRules, schedule: Singles, changes: Ints, rng: RandomState) -> Draft:
    return Draft(schedule, changes, rules.held, rules.repeats, rng)


@kernel
def write(draft: Draft, row: int, begin: int, end: int, value: float) -> None:
    """Set some slots, apart from held ones, and note the change. A day that repeats wraps round."""
    slots, changes, changed = draft.schedule.shape[1], draft.changes, False
    for place in range(max(begin, -slots), min(end, 2 * slots)):
        slot = place + slots if place < 0 else place - slots if place >= slots else place
        if slot != place and not draft.repeats:
            continue
        if draft.schedule[row, slot] != value and (row >= len(draft.held) or draft.held[row, slot] == FREE):
            draft.schedule[row, slot] = value
            changes[FIRST], changes[LAST], changed = min(changes[FIRST], slot), max(changes[LAST], slot), True
    if changed:
        for position in range(changes[COUNT]):
            if changes[ROWS + position] == row:
                return
        changes[ROWS + changes[COUNT]] = row
        changes[COUNT] += 1


@inlined
def _length(rng: RandomState, slots: int) -> int:
    """Mostly one slot or a few, now and then a quarter of the day."""
    drawn = uniform(rng)
    return 1 + int(drawn**5 * slots / 5 + drawn * 1.5)


@kernel
def _spell_end(row: Singles, slot: int, direction: int) -> int:
    """The edge at which the spell that holds this slot ends, going forwards or backwards."""
    state = row[slot]
    while 0 <= slot + direction < len(row) and row[slot + direction] == state:
        slot += direction
    return slot + (direction > 0)


@kernel
def _switch(draft: Draft, hints: MoveHints, link: int, begin: int, end: int, on: bool) -> None:
    """Switch a link; a station with a setting takes that of the slot beside, or now and then a new one."""
    write(draft, link, begin, end, 1.0 if on else 0.0)
    row, slots = hints.stations[link, 2], draft.schedule.shape[1]
    if row >= 0:
        drawn = uniform(draft.rng)
        if drawn < 0.4:
            write(draft, row, begin, end, draft.schedule[row, (begin - 1 if drawn < 0.2 else end) % slots])
        elif drawn < 0.8:  # more pumps share the work at a lower speed
            _retune(draft, hints, row, begin, end, (-0.5 if on else 0.5) * uniform(draft.rng) ** 2)


@kernel
def _retune(draft: Draft, hints: MoveHints, row: int, begin: int, end: int, share: float) -> None:
    """Change a setting or a start level by a share of its range."""
    low, high = hints.ranges[row, 0], hints.ranges[row, 1]
    for slot in range(max(begin, 0), min(end, draft.schedule.shape[1])):
        write(draft, row, slot, slot + 1, min(max(draft.schedule[row, slot] + share * (high - low), low), high))


@kernel
def _stretch(draft: Draft, hints: MoveHints, link: int, slots: int, near: int) -> int:
    """Run a link for more slots, or for fewer, by moving the edge of a spell. Returns the edge."""
    row, on, length = draft.schedule[link], slots > 0, abs(slots)
    direction = sign(draft.rng)
    edge = _spell_end(row, near, direction)
    if not 0 < edge < len(row):
        other = _spell_end(row, near, -direction)
        if 0 < other < len(row) and (row[near] == on or uniform(draft.rng) < 0.7):
            edge = other
        elif not 0 < other < len(row) and uniform(draft.rng) < 0.7:  # it never switches: begin a spell
            _switch(draft, hints, link, near, near + length, on)
            return near
    forwards = edge == 0 or (edge < len(row) and row[edge] != on)
    _switch(draft, hints, link, edge if forwards else edge - length, edge + length if forwards else edge, on)
    return edge


@kernel
def _make_up(draft: Draft, hints: MoveHints, link: int, slots: int, edge: int) -> None:
    """Make up for a link having run so many slots more, with the same link or one of its kin."""
    rng, count = draft.rng, draft.schedule.shape[1]
    other = link if uniform(rng) < 0.5 else pick(rng, hints.kin[link])
    wanted = min(max(-slots * hints.exchange[link, other], -count), count)
    row = hints.stations[other, 2]
    near = min(edge, count - 1) if other != link and uniform(rng) < 0.4 else below(rng, count)
    if row >= 0 and uniform(rng) < 0.4:
        begin, end = _spell_end(draft.schedule[other], near, -1), _spell_end(draft.schedule[other], near, 1)
        _retune(draft, hints, row, begin, end, wanted / (end - begin) * uniform(rng))
        return
    whole = math.floor(wanted + (0.5 if uniform(rng) < 0.8 else 3 * uniform(rng) - 1))
    if abs(whole) > 1 and uniform(rng) < 0.4:
        part = int(whole * uniform(rng))
        _stretch(draft, hints, other, part, below(rng, count))
        whole -= part
    if uniform(rng) < 0.12:
        _switch(draft, hints, other, near, near + abs(whole), whole > 0)
    else:
        _stretch(draft, hints, other, whole, near)


@kernel
def _exchange(draft: Draft, link: int, other: int, begin: int, end: int) -> None:
    for slot in range(begin, end):
        mine, theirs = draft.schedule[link, slot], draft.schedule[other, slot]
        if mine != theirs:
            write(draft, link, slot, slot + 1, theirs)
            write(draft, other, slot, slot + 1, mine)


@kernel
def _change_setting(draft: Draft, hints: MoveHints, link: int) -> float:
    rng, slots, row = draft.rng, draft.schedule.shape[1], hints.stations[link, 2]
    begin, length = below(rng, slots), _length(rng, slots) * (1 + below(rng, 2))
    share = sign(rng) * 0.3 * 0.003 ** uniform(rng)
    if uniform(rng) < 0.05:
        write(draft, row, begin, begin + length, draft.schedule[row, begin])
        return 0.03
    _retune(draft, hints, row, begin, begin + length, share)
    if hints.tanks and uniform(rng) < 0.75:
        other = link if uniform(rng) < 0.6 else pick(rng, hints.kin[link])
        if hints.stations[other, 2] >= 0:
            elsewhere = begin if other != link and uniform(rng) < 0.3 else below(rng, slots)
            amount = -share * hints.exchange[link, other] * (0.7 + 0.6 * uniform(rng))
            _retune(draft, hints, hints.stations[other, 2], elsewhere, elsewhere + length, amount)
    return math.fabs(share)


@kernel
def mutate(draft: Draft, hints: MoveHints) -> float:
    """Make one random change. Returns its size, as a cost."""
    rng, slots = draft.rng, draft.schedule.shape[1]
    link = pick(rng, hints.chances)
    if len(hints.start_rows) and uniform(rng) < 0.15:
        share = sign(rng) * 0.2 * 0.02 ** uniform(rng)
        _retune(draft, hints, hints.start_rows[below(rng, len(hints.start_rows))], 0, 1, share)
        if uniform(rng) < 0.5:
            return float(hints.row_costs[link]) * 0.1
    if hints.stations[link, 2] >= 0 and uniform(rng) < 0.6:
        return float(hints.row_costs[link]) * _change_setting(draft, hints, link)
    row, slot, drawn = draft.schedule[link], below(rng, slots), uniform(rng)
    length, flipped = _length(rng, slots), row[slot] == 0
    if drawn < 0.08:  # hand some hours to a kindred pump; between identical ones this frees a start
        other = pick(rng, hints.kin[link])
        begin = _spell_end(row, slot, -1) if uniform(rng) < 0.5 else slot
        end = _spell_end(row, slot, 1) if uniform(rng) < 0.5 else slot + 1 + below(rng, slots - slot)
        _exchange(draft, link, other, begin, end)
        return float(hints.row_costs[link])
    if drawn < 0.2:  # a whole run or rest goes
        if uniform(rng) < 0.6:  # the spell beside, so that short ones have their turn
            slot = _spell_end(row, slot, 1) % slots
        edge, end, flipped = _spell_end(row, slot, -1), _spell_end(row, slot, 1), row[slot] == 0
        _switch(draft, hints, link, edge, end, flipped)
        gained = end - edge if flipped else edge - end
    elif drawn < 0.3:  # a new one comes
        _switch(draft, hints, link, slot, slot + length, flipped)
        edge, gained = slot, length if flipped else -length
    else:
        gained = sign(rng) * length
        edge = _stretch(draft, hints, link, gained, slot)
    if hints.tanks:
        if uniform(rng) < 0.85:
            _make_up(draft, hints, link, gained, edge)
        if uniform(rng) < 0.25:  # a kindred pump moves too
            other, gained = pick(rng, hints.kin[link]), sign(rng) * (length if uniform(rng) < 0.5 else 1)
            near = min(edge, slots - 1) if uniform(rng) < 0.5 else below(rng, slots)
            edge = _stretch(draft, hints, other, gained, near)
            if uniform(rng) < 0.6:
                _make_up(draft, hints, other, gained, edge)
    elif uniform(rng) < 0.3:
        _make_up(draft, hints, link, gained, edge)
    return float(hints.row_costs[link])


@kernel
def mend(draft: Draft, hints: MoveHints, output: int, slot: int, need: float) -> float:
    """Aim a change at a broken limit: `output` must rise by `need` at `slot`. Returns the change's size, as a cost.

    The link is drawn by how much it moves that output, and the change is sized to the shortfall.
    """
    rng, slots = draft.rng, draft.schedule.shape[1]
    link = pick(rng, hints.movers[output])
    effect, row = hints.influence[output, link], hints.stations[link, 2]
    if effect == 0:
        return mutate(draft, hints)
    wanted = need / effect * (0.5 + uniform(rng))
    if output == hints.fault_output and uniform(rng) < 0.4:  # a pump may lack the one that feeds it, or speed
        wanted = -wanted
    if output >= hints.tanks:  # a pressure, a flow or a fault answers at once
        if row >= 0 and uniform(rng) < 0.7:
            _retune(draft, hints, row, slot, slot + 1, wanted * uniform(rng))
        else:
            on, drawn = wanted > 0, uniform(rng)
            begin = _spell_end(draft.schedule[link], slot, -1) if drawn < 0.25 else slot
            end = _spell_end(draft.schedule[link], slot, 1) if drawn > 0.75 else slot + _length(rng, slots)
            _switch(draft, hints, link, begin, end, on)
        return float(hints.row_costs[link])
    near = int((slot + 1) * uniform(rng) ** 0.7)
    if row >= 0 and uniform(rng) < 0.5:
        _retune(draft, hints, row, near, slot + 1, wanted / (slot + 1 - near) * uniform(rng))
        return float(hints.row_costs[link]) * 0.1
    length = int(min(abs(wanted) + 1, max(slots // 8, 1)))
    gained = length if wanted > 0 else -length
    if uniform(rng) < 0.25:
        _switch(draft, hints, link, near, near + length, gained > 0)
    else:
        near = _stretch(draft, hints, link, gained, near)
    if uniform(rng) < 0.4:
        _make_up(draft, hints, link, gained, near)
    return float(hints.row_costs[link])
