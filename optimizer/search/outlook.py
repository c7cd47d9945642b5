"""What the water left at a plan's end is worth, by a linear programme over the plan and the days that follow it.

Time is cut into *blocks* of an hour or more, and each station may take each of its options for any share of a block.
The programme's levels at the plan's end are the targets, and the dual prices of its water balance there are the worth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from optimizer import tuning
from optimizer.metamodel.coarse import CoarseModel, ProberAt
from optimizer.metamodel.kernels.arrays import Goal
from optimizer.problem.definition import EndValue, Problem
from optimizer.problem.switch_rules import switch_rules
from optimizer.search.goal import FAR, build_goal
from optimizer.system.arrays import Flags, Floats, Ints
from optimizer.system.clock import HOUR

_MOST_ITERATIONS = 200_000
_BLOCK_HOURS = (1, 2, 3, 4, 6)


@dataclass(frozen=True)
class _Blocks:
    """The days ahead, block by block. Shares and levels are numbered block by block too."""

    edges: Ints  # in steps
    hours: Floats
    at_rest: Floats  # [block, output]
    prices: Floats  # [block, output]: of a unit of it throughout the block


def end_value(ahead: Problem, end: int, model: CoarseModel, prober_at: ProberAt, seconds: float) -> EndValue | None:
    """The value of the water at the moment `end`, within the days `ahead`. None if the programme takes too long."""
    solved = _solve(ahead, end, model, prober_at, seconds)
    return solved and solved[0]


def least_cost(ahead: Problem, model: CoarseModel, prober_at: ProberAt, seconds: float) -> float | None:
    """What the days `ahead` cost at best, less a part that no choice changes. None if the programme takes too long."""
    solved = _solve(ahead, int(ahead.edges[1]), model, prober_at, seconds)
    return solved and solved[1]


def _solve(
    ahead: Problem, end: int, model: CoarseModel, prober_at: ProberAt, seconds: float
) -> tuple[EndValue, float] | None:
    from scipy.optimize import linprog  # a third of a second that most commands need not spend

    layout, goal = ahead.layout, build_goal(ahead)
    blocks, tanks = _cut(ahead, end, goal, model, prober_at), layout.tank_outputs
    count, start = len(blocks.hours), goal.start[tanks].astype(float)
    each, hours = sparse.eye_array(count), sparse.diags_array(blocks.hours)

    # A level's slopes act at the block's end, which is stable however tightly tanks are joined.
    stored = sparse.kron(each - sparse.eye_array(count, k=-1), sparse.eye_array(len(start)))
    stored -= sparse.kron(hours, _without_noise(model.slopes[:, tanks].T, ahead))
    pumped = sparse.kron(hours, _without_noise(model.effects[:, tanks].T, ahead))
    drawn = blocks.hours[:, None] * blocks.at_rest[:, tanks]
    drawn -= np.outer(blocks.hours, _without_noise(model.slopes[:, tanks].T, ahead) @ model.levels)
    drawn[0] += start
    one_each = sparse.kron(each, np.equal.outer(range(len(model.rest)), model.options[:, 0]))

    tops = layout.to_cylinder(np.array([tank.max for tank in ahead.system.tanks.values()]))
    high = np.minimum(goal.high[blocks.edges[1:] - 1, tanks], tops)
    low = goal.low[blocks.edges[1:] - 1, tanks].astype(float)
    low[-1] = np.maximum(low[-1], start)  # or the last days would live on the tanks

    # Water can be bought dearly and spilt for nothing. So there is always a solution, and its prices are bounded.
    per_m3 = _dear_water(ahead, goal, model, blocks)
    dear = per_m3 * np.array([tank.m3_per_level for tank in layout.tanks])
    limits, most = zip(*_limits(ahead, goal, model, blocks), strict=True)
    rules, bound = sparse.vstack(limits, format="csr"), np.concatenate(most)
    charged = np.flatnonzero(goal.peak_price)
    plans = (ahead.end - ahead.start) / ahead.system.horizon  # a peak is weighed for one plan's length
    cells = sparse.eye_array(low.size)
    unknowns: list[tuple[Floats, Any, Any]] = [  # for each kind, its costs, least values and greatest values
        ((blocks.prices @ model.effects.T).ravel(), 0, _allowed(ahead, model, blocks).ravel()),
        ((blocks.prices @ model.slopes.T).ravel(), np.minimum(low, high).ravel(), high.ravel()),
        (np.tile(dear, count), 0, np.inf),
        (np.zeros(low.size), 0, np.inf),
        (np.full(len(bound), tuning.OUTLOOK_BREACH * per_m3), 0, np.inf),
        (goal.peak_price[charged] * plans, goal.peak_so_far[charged], np.inf),
    ]
    cost, least, greatest = (np.concatenate([np.broadcast_to(of[k], len(of[0])) for of in unknowns]) for k in range(3))
    power, peaks = sparse.kron(each, model.effects[:, charged].T), np.tile(np.eye(len(charged)), (count, 1))
    matrix = sparse.block_array(
        [
            [-pumped, stored, -cells, cells, None, None],
            [one_each, None, None, None, None, None],
            [rules, None, None, None, -sparse.eye_array(len(bound)), None],
            [power, None, None, None, None, -sparse.csr_array(peaks)],
        ],
        format="csr",
    )
    equalities = low.size + one_each.shape[0]
    solution = linprog(
        cost,
        A_eq=matrix[:equalities],
        b_eq=np.concatenate([drawn.ravel(), np.ones(one_each.shape[0])]),
        A_ub=matrix[equalities:],
        b_ub=np.concatenate([bound, -blocks.at_rest[:, charged].ravel()]),
        bounds=np.column_stack([least, greatest]),
        options={"maxiter": _MOST_ITERATIONS, "time_limit": max(seconds, 1e-3)},
    )
    if not solution.success:
        return None
    levels = solution.x[pumped.shape[1] :][: low.size].reshape(low.shape)
    worth = -solution.eqlin.marginals[: low.size].reshape(low.shape)
    after = int(np.searchsorted(ahead.edges[blocks.edges], end))
    doubt = tuning.WORTH_DOUBT * np.median(worth, axis=0)
    value = EndValue(levels[after - 1], worth[after] + doubt, np.maximum(worth[after] - doubt, 0))
    penalties = slice(pumped.shape[1] + low.size, len(cost) - len(charged))
    return value, float(solution.fun - cost[penalties] @ solution.x[penalties])


def _cut(ahead: Problem, end: int, goal: Goal, model: CoarseModel, prober_at: ProberAt) -> _Blocks:
    """Blocks are as short as the programme's size allows. They also end with the plan, an anchor or a volume's day."""
    size = (len(model.options) + len(model.levels)) * (ahead.end - ahead.start) / HOUR
    length = HOUR * next((hours for hours in _BLOCK_HOURS if size / hours <= tuning.OUTLOOK_SIZE), _BLOCK_HOURS[-1])
    turns = np.flatnonzero(np.diff((ahead.model_time + ahead.edges - ahead.now) // length)) + 1
    days = [day.steps.start for limits in ahead.volumes for day in limits.days]
    anchors = np.flatnonzero(np.isfinite(ahead.anchored).any(axis=1))
    edges = np.unique([0, *turns, *days, *anchors, np.searchsorted(ahead.edges, end), ahead.steps])
    at_rest = model.at_rest(prober_at, ((edges[:-1] + edges[1:]) // 2).tolist())
    prices = np.add.reduceat(goal.price.astype(float), edges[:-1])
    return _Blocks(edges, np.add.reduceat(ahead.hours, edges[:-1]), at_rest, prices)


def _without_noise(rises: Floats, ahead: Problem) -> sparse.csr_array:
    """`rises[tank, cause]` without each cause's slight effects, which would make the programme dense."""
    m3 = np.abs(rises) * np.array([[tank.m3_per_level] for tank in ahead.layout.tanks])
    return sparse.csr_array(np.where(m3 > tuning.SLIGHT_EFFECT * m3.max(axis=0), rises, 0))


def _dear_water(ahead: Problem, goal: Goal, model: CoarseModel, blocks: _Blocks) -> float:
    """The price of a cubic metre that is well above what the pumps cost at the dearest hour."""
    layout = ahead.layout
    hourly = np.abs(blocks.prices / blocks.hours[:, None]).max(axis=0) + goal.peak_price * HOUR / ahead.system.horizon
    m3 = np.abs(model.effects[:, layout.tank_outputs]) * [tank.m3_per_level for tank in layout.tanks]
    costs = np.abs(model.effects) @ hourly
    pumping = model.effects[:, layout.power_outputs].sum(axis=1) > 0
    return float(tuning.DEAR_WATER * costs[pumping].sum() / max(m3[pumping].max(axis=1).sum(), 1.0)) or 1.0


def _allowed(ahead: Problem, model: CoarseModel, blocks: _Blocks) -> Flags:
    """[block, option]: whether the holds allow it. A faulty one is allowed only if they leave no other."""
    held = switch_rules(ahead).held[:, ahead.step_slot[(blocks.edges[:-1] + blocks.edges[1:]) // 2]]
    allowed, running = np.ones((len(blocks.hours), len(model.options)), bool), model.running()
    for axis in range(len(model.rest)):
        own = model.options[:, 0] == axis
        if axis < model.axes.stations:
            rows = held[ahead.layout.stations[axis].rows]
            least, most = (rows == 1).sum(axis=0)[:, None], (rows != 0).sum(axis=0)[:, None]
            allowed[:, own] = (least <= running[own]) & (running[own] <= most)
        sound = allowed[:, own] & ~model.faulty[own]
        allowed[:, own] = np.where(sound.any(axis=1, keepdims=True), sound, allowed[:, own])
    return allowed


def _limits(ahead: Problem, goal: Goal, model: CoarseModel, blocks: _Blocks) -> Iterator[tuple[sparse.sparray, Floats]]:
    """The caps, the groups' sizes and the daily volumes, as rows over the shares, each with its greatest value."""
    layout, each = ahead.layout, sparse.eye_array(len(blocks.hours), format="csr")
    caps = np.minimum.reduceat(goal.high, blocks.edges[:-1])
    for output in range(layout.power_outputs.start, layout.power_outputs.stop):
        capped = np.flatnonzero(caps[:, output] < FAR / 2)
        yield sparse.kron(each[capped], model.effects[None, :, output]), (caps - blocks.at_rest)[capped, output]
    for group in ahead.groups:
        axes = [axis for axis, station in enumerate(layout.stations) if station.rows[0] in group.rows]
        running = model.running() * np.isin(model.options[:, 0], axes)
        yield sparse.kron(each, running[None]), np.full(len(blocks.hours), group.max_running)
    for output, limits in enumerate(ahead.volumes, layout.flow_outputs.start):
        for day in limits.days:
            hours = blocks.hours * np.isin(blocks.edges[:-1], day.steps)
            passed = sparse.csr_array(np.outer(hours, model.effects[:, output]).reshape(1, -1))
            for sign, limit in ((1, day.most_m3), (-1, day.least_m3)):
                if np.isfinite(limit):
                    yield sign * passed, np.array([sign * (limit - hours @ blocks.at_rest[:, output])])
