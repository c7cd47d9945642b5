"""What an operator can ask for. `link` is the id of a scheduled pump or valve; times are seconds since 1970 UTC."""

from dataclasses import dataclass

from controller.configuration import Mode
from controller.operator.status import AlarmCode
from optimizer.system.rules import ALL_PUMPS, TemporaryCap


@dataclass(frozen=True)
class Replan:
    pass


@dataclass(frozen=True)
class Pause:
    """Hand back to the PLC until `Resume`, also across a restart."""


@dataclass(frozen=True)
class Resume:
    pass


@dataclass(frozen=True)
class SetMode:
    """Outlasts a restart, until the mode in the site file is changed."""

    mode: Mode


@dataclass(frozen=True)
class HoldLink:
    """Keep a pump on or off whatever the plan would like. The gate's limits still apply."""

    link: str
    on: bool
    seconds: float | None = None  # None: until it is released


@dataclass(frozen=True)
class ReleaseLink:
    link: str


@dataclass(frozen=True)
class BookOutage:
    """Of a pump, a valve or a tank. A tank that has the id of a scheduled link must be marked as one."""

    link: str
    begin: float
    end: float
    tank: bool = False


@dataclass(frozen=True)
class CancelOutage:
    number: int  # as in `Status.outages`


@dataclass(frozen=True)
class SetCap:
    """It takes the place of an earlier one on the same group."""

    cap: TemporaryCap


@dataclass(frozen=True)
class PreviewCap:
    """Find what a cap would cost, and whether the tanks would hold. Nothing is changed."""

    cap: TemporaryCap


@dataclass(frozen=True)
class LiftCap:
    group: str = ALL_PUMPS


@dataclass(frozen=True)
class Reset:
    """Trust a locked-out pump, or a tank's level, again. With no subject, unlatch the supply guard."""

    subject: str | None = None


@dataclass(frozen=True)
class Acknowledge:
    """With no code, every standing alarm; with no subject, every one with that code."""

    code: AlarmCode | None = None
    subject: str | None = None


@dataclass(frozen=True)
class Shelve:
    code: AlarmCode
    subject: str | None  # None: every subject
    seconds: float


@dataclass(frozen=True)
class Unshelve:
    code: AlarmCode
    subject: str | None = None


Order = Replan | Pause | Resume | SetMode | HoldLink | ReleaseLink | BookOutage | CancelOutage | SetCap | LiftCap
AlarmCommand = Acknowledge | Shelve | Unshelve
Command = Order | PreviewCap | Reset | AlarmCommand
