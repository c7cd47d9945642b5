"""Whether a server that answers is fit to be used: its state, its ServiceLevel, and the mode of the PLC behind it."""

from collections.abc import Sequence
from dataclasses import dataclass

from asyncua import ua

from adapters.inputs.site.opcua import OpcUaSection
from adapters.opcua.session import RawValue

_STATE, _SERVICE_LEVEL, _REDUNDANCY = "i=2259", "i=2267", "i=3709"
_STATES = {state.value: state.name for state in ua.ServerState}
# The ranges of ServiceLevel, from OPC UA part 4, 6.6.2.4.2. Those between NO_DATA and HEALTHY are degraded.
MAINTENANCE, NO_DATA, HEALTHY = 0, 1, 200
_NO_CONTACT = (  # what a gateway says of a tag when it cannot reach the device
    "BadNoCommunication",
    "BadCommunicationError",
    "BadNotConnected",
    "BadServerNotConnected",
    "BadDeviceFailure",
    "BadOutOfService",
    "UncertainNoCommunicationLastUsableValue",
)
_CLEARLY_BETTER = 20  # a smaller lead is ignored, since a degraded server's ServiceLevel may vary with its load


@dataclass(frozen=True)
class Health:
    """What a server says about itself. What it does not publish is None, and is not held against it."""

    state: str | None
    service_level: int | None
    cpu_fault: str | None
    redundancy: int = ua.RedundancySupport.None_  # the kind of standby that it has (OPC UA part 4, 6.6.2.4.4)
    no_contact: str | None = None  # the status of its tags, if it has lost the PLC whatever it says of itself

    def __str__(self) -> str:
        level = "not read" if self.service_level is None else self.service_level
        return f"{self.state or 'state not read'}, ServiceLevel {level}"

    @property
    def fault(self) -> str | None:
        """Why nothing may be read from the server or written to it."""
        if self.service_level == MAINTENANCE:
            return (
                "the server is in maintenance (ServiceLevel 0); put it back in service, "
                "or if it never sets its ServiceLevel, say opcua.check_service_level = false"
            )
        if self.state not in (None, "Running"):
            return f"the server's state is {self.state}, not Running; look at the server and its link to the PLC"
        if self.service_level == NO_DATA:
            return self.cpu_fault or "the server has no data (ServiceLevel 1); check its link to the PLC"
        if self.no_contact:
            return f"the server has no good tag ({self.no_contact}); check its link to the PLC"
        return self.cpu_fault

    @property
    def rank(self) -> int:
        """The higher, the better. All healthy servers rank alike, so that pumpd never changes between two of them."""
        return HEALTHY if self.service_level is None else min(self.service_level, HEALTHY)

    @property
    def warning(self) -> str | None:
        if self.fault or self.rank == HEALTHY:
            return None
        return f"the server is degraded (ServiceLevel {self.service_level}), so some of its tags may be out of service"

    def excuses(self, standby: "Health | None") -> bool:
        """Whether a standby that cannot be used is only waiting for this server to fail. None: it does not answer."""
        if self.redundancy == ua.RedundancySupport.Cold:
            return True
        if standby is None:
            return False
        waiting = standby.service_level == NO_DATA or standby.state == "Suspended"
        if self.redundancy == ua.RedundancySupport.Warm:
            return waiting or bool(standby.no_contact)
        return waiting and self.redundancy == ua.RedundancySupport.None_  # many a pair does not say what it is

    def is_better_than(self, other: "Health") -> bool:
        return not self.fault and other.rank < HEALTHY and self.rank >= min(other.rank + _CLEARLY_BETTER, HEALTHY)


def health_nodes(keys: OpcUaSection) -> list[str]:
    return [_STATE, _SERVICE_LEVEL, _REDUNDANCY, *filter(None, [keys.cpu_mode_tag])]


def judge_health(raws: Sequence[RawValue], keys: OpcUaSection, tags: Sequence[RawValue] = ()) -> Health:
    """Judge a server by the values that were read from `health_nodes`, and by those of the plant's tags."""
    state, level, redundancy, *mode = raws
    return Health(
        state=None if state.fault else _STATES.get(state.value, f"{state.value:g}"),
        service_level=None if level.fault or not keys.check_service_level else int(level.value),
        cpu_fault=_cpu_fault(mode[0], keys.cpu_run_modes) if mode else None,
        redundancy=ua.RedundancySupport.None_ if redundancy.fault else int(redundancy.value),
        no_contact=_no_contact(tags),
    )


def _no_contact(tags: Sequence[RawValue]) -> str | None:
    if not all(tag.fault for tag in tags):
        return None
    return next((tag.fault for tag in tags if tag.fault in _NO_CONTACT), None)


def _cpu_fault(mode: RawValue, run_modes: Sequence[int]) -> str | None:
    if mode.fault:
        return f"the PLC's operating mode cannot be read ({mode.fault}); check opcua.cpu_mode_tag"
    if mode.value in run_modes:
        return None
    return (
        f"the PLC is stopped (opcua.cpu_mode_tag reads {mode.value:g}, and opcua.cpu_run_modes is {list(run_modes)}), "
        "so nothing controls the pumps; put it in RUN"
    )
