"""What a value's status code says of it (OPC UA part 4, 7.39)."""

from dataclasses import dataclass

from asyncua import ua

_NAME_BITS = 0xFFFF_0000  # asyncua knows no name for a code that has any other bit set
_LIMIT_BITS = 0x0300
_LIMITS = {0x0100: "low limit", 0x0200: "high limit", 0x0300: "constant"}
# These codes are Good, yet the value was forced, simulated or substituted, and is not what the instrument measures.
_FORCED = ("GoodLocalOverride", "GoodEdited", "GoodClamped", "GoodFaultStateActive", "GoodNoData")


@dataclass(frozen=True)
class Quality:
    """The status code that came with a value."""

    code: int = 0

    def __str__(self) -> str:
        name = ua.StatusCode(self.code & _NAME_BITS).name
        return f"{name} ({_LIMITS[self.code & _LIMIT_BITS]})" if self.limited else str(name)

    @property
    def forced(self) -> bool:
        return str(self).startswith(_FORCED)

    @property
    def limited(self) -> bool:
        """The instrument is at an end of its range, or held, so the true value may be anything beyond."""
        return bool(self.code & _LIMIT_BITS)

    @property
    def fault(self) -> str | None:
        """Why the value is not to be trusted. Being at a limit is no fault here, since a set-point may be at one."""
        return None if ua.StatusCode(self.code).is_good() and not self.forced else str(self)
