"""Tank levels at which a PLC starts and stops its pumps by itself, for each tariff period."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from optimizer.hydraulics import codes as en
from optimizer.modeltime import DailyWindow
from optimizer.network import Network

_PAST_A_PUMP = 1e9  # counted as this much pipe, so that a tank which a pump feeds directly always wins


@dataclass(frozen=True)
class TriggerLevels:
    on: float  # start below this level
    off: float  # stop above this one


@dataclass(frozen=True)
class PumpTrigger:
    tank: str
    levels: tuple[TriggerLevels, ...]  # one pair for each period


@dataclass(frozen=True)
class TriggerSet:
    periods: tuple[DailyWindow, ...]  # in order of their beginning after local midnight; together, the whole day
    pumps: Mapping[str, PumpTrigger]

    def period(self, time_of_day: int) -> int:
        return next(index for index, window in enumerate(self.periods) if window.covers(time_of_day))


def fed_tank(network: Network, pump: str) -> str | None:
    """The tank nearest to a pump's delivery, going only where water can."""
    return next((tank for tank, _ in _reached(network, pump)), None)


def fed_tanks(network: Network, pump: str) -> list[str]:
    """The nearest tank, and the others that the pump reaches without passing another pump or a tank."""
    reached = list(_reached(network, pump))
    return [tank for rank, (tank, distance) in enumerate(reached) if rank == 0 or distance < _PAST_A_PUMP]


def feeders(network: Network, links: Iterable[str]) -> dict[str, list[str]]:
    """For each tank, those of these pumps and valves that could feed it."""
    fed = {link: fed_tanks(network, link) for link in links}
    return {tank: [link for link, tanks in fed.items() if tank in tanks] for tank in network.tanks}


def _reached(network: Network, pump: str) -> Iterator[tuple[str, float]]:
    onward: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for link in network.links.values():
        if link.open or link.kind != en.PIPE:
            onward[link.ends[0]].append((link.ends[1], _PAST_A_PUMP if link.kind == en.PUMP else link.length))
            if link.kind not in (en.CVPIPE, en.PUMP, en.PRV, en.PSV):
                onward[link.ends[1]].append((link.ends[0], link.length))
    tanks = {tank.index: name for name, tank in network.tanks.items()}
    suction, delivery = network.links[pump].ends
    seen, queue = {suction}, [(0.0, delivery)]
    while queue:
        distance, node = heapq.heappop(queue)
        if node in seen:
            continue
        seen.add(node)
        if node in tanks:
            yield tanks[node], distance
        else:
            for neighbour, length in onward[node]:
                heapq.heappush(queue, (distance + length, neighbour))
