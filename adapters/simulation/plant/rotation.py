"""Duty rotation under local control."""

from collections import deque
from collections.abc import Iterable, Mapping


class DutyRota:
    """Whose controls each pump of a set follows. They move on by one whenever all of the set have stopped."""

    def __init__(self, sets: Iterable[tuple[str, ...]]) -> None:
        self._roles = {pumps: deque(pumps) for pumps in sets}
        self._working: set[tuple[str, ...]] = set()

    def roles(self, local: Mapping[str, float]) -> dict[str, str]:
        """Take the speeds of the links on local control, and return for each the link whose controls it follows."""
        found = {name: name for name in local}
        for pumps, roles in self._roles.items():
            if not all(pump in local for pump in pumps):
                self._working.discard(pumps)
                continue
            if any(local[pump] for pump in pumps):
                self._working.add(pumps)
            elif pumps in self._working:
                self._working.remove(pumps)
                roles.rotate()
            found |= zip(pumps, roles, strict=True)
        return found
