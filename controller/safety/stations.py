"""Who is in control of each station, and of the site as a whole. A site with one heartbeat is one station."""

from collections.abc import Callable, Collection, Mapping

from controller.configuration import Configuration, StationScope
from controller.estimation.trust import StationTrust
from controller.operator import sentences
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.status import AlarmCode, Reason, State, StationStatus
from controller.operator.subjects import MAIN_STATION
from controller.ports import LinkDown, Plant
from controller.safety import supervisor
from controller.safety.gate import Release
from controller.safety.guard import Guard
from controller.safety.writer import Writer

_PASSING = {Reason.DATA_DOUBTFUL, Reason.SETTLING}  # a flapping signal swaps these at every poll
_BEST_FIRST = (State.IN_CHARGE, State.DEGRADED, State.STARTING, State.HANDED_BACK, State.ADVISORY, State.PAUSED)


class StationControl:
    """One station's supervisor and writer."""

    def __init__(self, config: Configuration, station: StationScope, plant: Plant, journal: Journal) -> None:
        self.station, self.label = station, station.name or MAIN_STATION
        self.state, self.reason = State.STARTING, Reason.STARTED
        self.writer = Writer(config, station, plant, journal)
        self.unreached = False  # its last write was lost, while another station's got through
        self.unfit = False  # whatever the plan, it cannot be controlled

    def supervise(self, orders: Orders, guard: Guard, trust: StationTrust, has_plan: bool, moment: float) -> None:
        conditions = supervisor.Conditions(
            paused=orders.paused,
            mode=orders.mode,
            guard=guard.holds_off_from(self.station.guarded),
            other_controller=self.writer.heartbeat.other_controller(moment),
            stale=trust.stale(moment),
            writes_failing=self.writer.writes_failing(moment),
            has_plan=has_plan,
            trusted=trust.trusted,
            settled=trust.settled,
        )
        self.state, self.reason = supervisor.step(self.state, conditions)
        obstacle = conditions.guard or conditions.other_controller or conditions.stale or conditions.writes_failing
        self.unfit = obstacle or (self.unfit and not trust.settled)
        if not self.state.controls:
            self.writer.let_go()

    @property
    def summary(self) -> str:
        return sentences.control(self.state, self.reason)


class Stations:
    """The site's state is that of the station that fares best. A station that fares worse is named."""

    def __init__(self, config: Configuration, plant: Plant, journal: Journal, now: float) -> None:
        self.all = [StationControl(config, station, plant, journal) for station in config.stations]
        self.state, self.reason, self.state_since = State.STARTING, Reason.STARTED, now
        self._working = [one for one in self.all if one.station.links] or self.all
        self._journal = journal
        self._apart: set[str] = set()  # those that are handed back while others are not

    @property
    def in_control(self) -> list[StationControl]:
        return [one for one in self.all if one.state.controls]

    @property
    def commanded(self) -> dict[str, float]:
        return {link: value for one in self.all for link, value in one.writer.commanded.items()}

    def obeyed(self, moment: float) -> list[str]:
        """The links whose PLC has had the beats that it needs."""
        return [link for one in self.all if one.writer.heartbeat.obeyed(moment) for link in one.station.links]

    def taking_over(self, moment: float) -> bool:
        return any(not one.writer.heartbeat.obeyed(moment) for one in self.in_control)

    @property
    def left_out(self) -> list[str]:
        """The links around whose local control the rest is planned. If none is fit, plans are for all of them."""
        unfit = [one for one in self._working if one.unfit]
        return [link for one in unfit for link in one.station.links] if len(unfit) < len(self._working) else []

    @property
    def writes(self) -> int:
        return sum(one.writer.writes for one in self.all)

    @property
    def write_failures(self) -> int:
        return sum(one.writer.failures for one in self.all)

    @property
    def summary(self) -> str:
        apart = [one.label for one in self._working if one.label in self._apart]
        summary = sentences.control(self.state, self.reason)
        return f"{summary} Handed back: {', '.join(apart)}." if apart else summary

    def status(self) -> dict[str, StationStatus]:
        working = self._working if len(self.all) > 1 else []
        return {one.label: StationStatus(one.station.links, one.state, one.reason, one.summary) for one in working}

    def supervise(
        self,
        orders: Orders,
        guard: Guard,
        trusts: Mapping[str, StationTrust],
        has_plan: Callable[[StationControl], bool],
        now: float,
        moment: float,
    ) -> None:
        for one in self.all:
            one.supervise(orders, guard, trusts[one.station.name], has_plan(one), moment)
        self._follow_best(min(self._working, key=lambda one: _BEST_FIRST.index(one.state)), now)
        for one in self._working:
            apart = self.state.controls and not one.state.controls and (one.unfit or one.label in self._apart)
            if apart != (one.label in self._apart):
                self._apart ^= {one.label}
                self._journal.note("state", one.reason, f"{_title(one)}: {one.summary}")
            advice = f" Local control runs {', '.join(one.station.links)}, and the rest is planned around it."
            message = f"{_title(one)}: {one.summary}{advice}" if apart else None
            self._journal.alarms.set(AlarmCode.HANDED_BACK, message, one.label)

    async def send(
        self,
        release: Release,
        tags: Mapping[str, float],
        tag_of: Mapping[str, str],
        available: Collection[str],
        moment: float,
    ) -> None:
        """Raises LinkDown only if no station can be reached, since a gateway may have lost just one."""
        errors, asked = {}, self.in_control
        for one in asked:
            try:
                await one.writer.send(release, tags, tag_of, available, moment)
                if one.writer.beating:
                    await one.writer.send_triggers(moment)
            except LinkDown as error:
                errors[one.label] = error
        if errors and all(one.label in errors for one in asked if one in self._working):
            raise next(iter(errors.values()))
        for one in asked if len(self.all) > 1 else ():
            # A radio loses a write now and then, and the next poll mends that.
            twice = one.unreached and one.label in errors
            one.unreached = one.label in errors
            message = f"{_title(one)} cannot be written to: {str(errors[one.label]).rstrip('.')}." if twice else None
            self._journal.alarms.set(AlarmCode.WRITE_FAILED, message, _title(one).lower())

    def _follow_best(self, best: StationControl, now: float) -> None:
        before, why_before = self.state, self.reason
        self.state, self.reason = best.state, best.reason
        if (self.state, self.reason) == (before, why_before):
            return
        if self.state is not before:
            self.state_since = now
        if self.state is not before or self.reason not in _PASSING:
            self._journal.note("state", self.reason, best.summary)
        advice = " The pumps are on local control until pumpd resumes." * (self.reason is not Reason.OTHER_CONTROLLER)
        handed_back = self.state is State.HANDED_BACK
        self._journal.alarms.set(AlarmCode.HANDED_BACK, best.summary + advice if handed_back else None)


def _title(one: StationControl) -> str:
    return f"Station {one.label}" if one.station.name else "The main station"
