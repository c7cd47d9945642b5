"""What each alarm is about, so that it is folded only under a cause that shares its tank, station or pump."""

from collections.abc import Collection, Iterable, Mapping

from controller.configuration import Configuration
from controller.operator.status import AlarmCode as Code
from controller.operator.status import AlarmKey, Priority

MAIN_STATION = "(main)"  # what the main heartbeat's station is called, beside those that have a name
_OF_NODES = {Code.WATER_LOSS, Code.TANK_HIGH, *(code for code in Code if code.priority is Priority.HIGH)}
_OF_STATIONS = {Code.HANDED_BACK, Code.OTHER_CONTROLLER}
Parts = set[tuple[str, str]]  # each a kind and an id, since a link and a node may have the same id


class Subjects:
    """An alarm on a tank, a sensor or a customer is about that node alone. One on a pump is also about what the pump
    feeds, and one on a station about its pumps and all that is downstream. One with no subject is about the whole site.
    """

    def __init__(self, config: Configuration) -> None:
        self._config = config
        self._stations: dict[str, Parts] = {}
        for station in config.stations:
            parts = _links(station.links) | _nodes(station.guarded) | _served(config.upstream, station.links)
            self._stations[station.name or MAIN_STATION] = parts

    def shared(self, one: AlarmKey, other: AlarmKey) -> bool:
        ours, theirs = self._parts(*one), self._parts(*other)
        return ours is None or theirs is None or not ours.isdisjoint(theirs)

    def _parts(self, code: Code, subject: str) -> Parts | None:
        """None: the whole site."""
        config = self._config
        if code is Code.OTHER_CONTROLLER and not subject:
            return self._stations.get(MAIN_STATION)
        if not subject:
            return None
        if code in _OF_NODES:
            return _nodes([subject])
        if code in _OF_STATIONS:
            return self._stations.get(subject, set())
        if code is Code.GROUP_RULE:
            group = config.system.all_groups.get(subject)
            return _links(group.pumps if group else ())
        if subject in config.system.scheduled:
            return _links([subject]) | _served(config.feeders | config.boosters, [subject])
        if subject in config.system.tanks:
            return _nodes([subject])
        titles = {f"station {name}".lower(): name for name in self._stations} | {"the main station": MAIN_STATION}
        if subject in titles:  # the writes to a whole station have failed
            return self._stations.get(titles[subject])
        return None  # the PLC's counter, or a server


def _links(names: Iterable[str]) -> Parts:
    return {("link", name) for name in names}


def _nodes(names: Iterable[str]) -> Parts:
    return {("node", name) for name in names}


def _served(served_by: Mapping[str, Collection[str]], links: Collection[str]) -> Parts:
    return _nodes(node for node, by in served_by.items() if any(link in by for link in links))
