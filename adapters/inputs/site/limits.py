"""Turn a site file's keys into limits, refusing those that do not fit the model."""

import math

from adapters.inputs.site.messages import require_known
from adapters.inputs.site.schema import FlowSection, PressureSection, PumpSection, TankSection, ValveSection
from optimizer.system import codes as en
from optimizer.system.clock import DAY, DailyWindow
from optimizer.system.controls import FASTEST
from optimizer.system.errors import InputError
from optimizer.system.limits import Floor, LinkLimits, RangeLimit, TankLimits
from optimizer.system.network import Link, Network, Tank

JUST_INSIDE = 0.01  # EPANET shuts a tank that touches either end of its range
_LONGEST_RESERVE = 3 * DAY


def pump_limits(name: str, keys: PumpSection, own_speeds: list[float]) -> LinkLimits:
    """Without a `speed` key, a pump keeps the speeds that it has in the model.

    If it has a run tag but no speed tag, it keeps only the highest of them.
    """
    if keys.speed[0] > keys.speed[1] or keys.speed[1] > FASTEST:
        raise InputError(f"pumps.{name}.speed: write relative speeds, the lower first, such as [0.7, 1.0]")
    speed = keys.speed
    if own_speeds and "speed" not in keys.model_fields_set:
        speed = own_speeds[-1 if keys.run_tag and not keys.speed_tag else 0], own_speeds[-1]
    return LinkLimits(speed, keys.max_starts, keys.min_run, keys.min_rest, start_cost=keys.start_cost)


def valve_limits(name: str, keys: ValveSection, link: Link) -> LinkLimits:
    if link.kind in (en.PUMP, en.CVPIPE):
        raise InputError(f"valves.{name}: this link is a pump or a check valve; name a valve or a plain pipe")
    if keys.setting and link.kind in (en.PIPE, en.GPV):
        raise InputError(f"valves.{name}.setting: this link has no setting; leave the key out to open and close it")
    if keys.setting and keys.setting[0] > keys.setting[1]:
        raise InputError(f"valves.{name}.setting: write the lower setting first")
    setting = keys.setting or (1.0, 1.0)
    return LinkLimits(setting, keys.max_starts, keys.min_run, keys.min_rest, keys.may_close, not keys.setting)


def tank_limits(name: str, keys: TankSection, tank: Tank) -> TankLimits:
    def level(key: str, value: float | str | None, default: float = 0.0) -> float:
        if value is None:
            return default
        number = float(value[:-1]) / 100 * tank.top if isinstance(value, str) else value
        if not tank.bottom - 1e-6 <= number <= tank.top + 1e-6:
            raise InputError(
                f"tanks.{name}.{key}: {number:g} is outside the tank; choose from {tank.bottom:g} to {tank.top:g}"
            )
        return tank.clamp(number)

    inside = min(JUST_INSIDE, tank.height / 4)
    low = level("min", keys.min, tank.bottom + inside)
    high = level("max", keys.max, tank.top if keys.may_fill else tank.top - inside)
    if low > high or low == high != tank.top:
        raise InputError(f"tanks.{name}.min: {low:g} must be below the max, {high:g}")
    if keys.reserve > _LONGEST_RESERVE:
        raise InputError(f"tanks.{name}.reserve: make it at most 3 days, or keep more water with `min`")
    floors = tuple(
        Floor(DailyWindow(floor.begin, floor.begin if floor.end is None else floor.end), level("floors", floor.min))
        for floor in keys.floors
    )
    limits = TankLimits(
        min=low,
        max=high,
        initial=level("initial", keys.initial, tank.initial),
        end="start" if keys.end == "start" else "free" if keys.end == "free" else level("end", keys.end),
        end_tolerance=keys.end_tolerance,
        may_fill=keys.may_fill,
        floors=floors,
        reserve=keys.reserve,
    )
    for key, value in [("end", limits.end), *(("floors", floor.level) for floor in floors)]:
        if not isinstance(value, str) and value > high and not keys.may_fill:
            raise InputError(f"tanks.{name}.{key}: {value:g} is above the max, {high:g}; lower it or raise the max")
    return limits


def pressure_limit(keys: PressureSection, network: Network) -> RangeLimit:
    nodes = network.customers if isinstance(keys.nodes, str) else keys.nodes
    require_known("pressure.nodes", nodes, network.nodes, "node")
    excepted = set(keys.excepted)
    return _range("pressure", tuple(node for node in nodes if node not in excepted), keys.min, keys.max)


def flow_limit(keys: FlowSection, network: Network) -> RangeLimit:
    require_known("flow.links", keys.links, network.links, "link")
    return _range("flow", keys.links, keys.min, keys.max)


def _range(key: str, ids: tuple[str, ...], low: float | None, high: float | None) -> RangeLimit:
    limit = RangeLimit(ids, -math.inf if low is None else low, math.inf if high is None else high)
    if (low is None and high is None) or limit.min > limit.max:
        raise InputError(f"{key}: give a min, a max, or both with the min below the max")
    return limit
