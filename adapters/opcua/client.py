"""The controller's port to a plant over OPC UA."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping

from adapters.inputs.site.load import Site
from adapters.opcua.heartbeat import Heartbeat
from adapters.opcua.link import ServerLink
from adapters.opcua.session import RawValue, Session, largest
from adapters.opcua.tags import TRIGGER_ROLES, Role, Tag, site_tags
from controller.ports import LinkDown, Reading, Readings
from optimizer.system.rules import MAIN
from optimizer.system.triggers import TriggerSet

_SETTLING_SECONDS = (0.2, 0.8)  # a gateway may answer from its cache before the PLC has taken a write
_FLOAT_PRECISION = 1e-6
_WORST_ROUNDING = 0.02  # the share of a speed, or of a tank's height, that an integer tag may round away


class OpcUaPlant(ServerLink):
    """Reads the site's tags, and writes set-points, trigger levels and the heartbeat."""

    def __init__(self, site: Site, stopwatch: Callable[[], float] = time.monotonic) -> None:
        super().__init__(site, stopwatch)
        self._limits = site.system.scheduled
        self._tanks = site.system.network.tanks
        self._pump_tanks = {name: pump.tank for name, pump in site.keys.pumps.items()}
        self._tags = {(tag.role, tag.subject, tag.row): tag for tag in site_tags(site)}
        self._polled = [tag for tag in self._tags.values() if tag.role not in (*TRIGGER_ROLES, Role.CPU_MODE)]
        self._sent: dict[Tag, tuple[float, float]] = {}  # the raw value last sent, and what it stood for
        self._stations = site.system.heartbeats
        self._beats = {station: Heartbeat(self._duty.keys.timeout) for station in self._stations}

    def _tag(self, role: Role, subject: str = "", row: int = 0) -> Tag | None:
        return self._tags.get((role, subject, row))

    async def read(self) -> Readings:
        changeovers = self.changeovers
        raws = await self.poll([tag.node for tag in self._polled])
        if self.changeovers != changeovers:
            for beats in self._beats.values():
                beats.change_server()
        found: dict[Role, dict[str, Reading]] = {role: {} for role in Role}
        for tag, raw in zip(self._polled, raws, strict=True):
            found[tag.role][tag.subject] = self._reading(tag, raw)
        heartbeats = {station: self._heartbeat(station, one) for station, one in found[Role.HEARTBEAT].items()}
        return Readings(
            levels=found[Role.LEVEL],
            running=found[Role.RUNNING],
            available=found[Role.AVAILABLE],
            setpoints=self._setpoints(found[Role.RUN], found[Role.SPEED]),
            flows=found[Role.FLOW],
            speeds=found[Role.ACTUAL_SPEED],
            power_kw=found[Role.POWER],
            pressures=found[Role.PRESSURE],
            counter=found[Role.COUNTER].get(""),
            heartbeat=heartbeats.pop(MAIN, None),
            heartbeats=heartbeats,
        )

    def _reading(self, tag: Tag, raw: RawValue) -> Reading:
        fault = raw.fault if tag.written else raw.fault_as_measurement
        if tag.role in (Role.RUN, Role.RUNNING, Role.AVAILABLE) and not math.isnan(raw.value):
            return Reading(float(raw.value != 0), fault)
        sent, meant = self._sent.get(tag, (math.nan, math.nan))
        return Reading(meant if _same(raw.value, sent) else tag.from_raw(raw.value), fault)

    def _setpoints(self, runs: Mapping[str, Reading], speeds: Mapping[str, Reading]) -> dict[str, Reading]:
        setpoints = {}
        for link in [*runs, *speeds]:
            run, speed = runs.get(link, Reading(1.0)), speeds.get(link, Reading(self._limits[link].setting[1]))
            setpoints[link] = speed if run.value == 1 and not run.fault else run
        return setpoints

    def _heartbeat(self, station: str, reading: Reading) -> Reading:
        if reading.fault:
            return reading
        return Reading(self._beats[station].see(reading.value, asyncio.get_running_loop().time()))

    async def write(self, setpoints: Mapping[str, float]) -> Mapping[str, str]:
        """Speeds go first, and a pump whose speed did not stick is not started at whatever speed it had."""
        speeds, runs, failed = {}, {}, {}
        for link, value in setpoints.items():
            run, speed = self._tag(Role.RUN, link), self._tag(Role.SPEED, link)
            if run:
                runs[run] = float(value > 0)
            elif not (speed and value > 0 and not self._limits[link].may_stop):
                failed[link] = "the site file gives it no tag to write to"
            if speed and value > 0:
                speeds[speed] = value
            elif run and value > 0 and self._limits[link].variable:
                failed[link] = "the site file gives it no tag for its speed or setting"
        async with self.session() as session:
            for values in (speeds, runs):
                failed |= await self._write_and_read_back(
                    session, {tag: v for tag, v in values.items() if tag.subject not in failed}
                )
        return failed

    async def write_triggers(self, triggers: TriggerSet) -> Mapping[str, str]:
        """Write fallback levels for the pumps that have tags for them. Returns why any pump's did not stick."""
        if not any(tag.role in TRIGGER_ROLES for tag in self._tags.values()):
            return {pump: f"pumps.{pump}.trigger_tags is missing from the site file" for pump in triggers.pumps}
        values, failed, periods = {}, {}, len(triggers.windows)
        for pump, trigger in triggers.pumps.items():
            tags = [tag for tag in self._tags.values() if tag.subject == pump and tag.role in TRIGGER_ROLES]
            if tags and trigger.tank != self._pump_tanks[pump]:
                failed[pump] = f"the levels are for tank {trigger.tank}, which pumps.{pump}.tank does not name"
            elif 0 < len(tags) < periods * len(TRIGGER_ROLES):
                failed[pump] = f"pumps.{pump}.trigger_tags needs {periods} rows, one for each tariff period"
            else:
                for tag in tags:
                    row = trigger.periods[min(tag.row, periods - 1)]  # spare rows repeat the last one
                    values[tag] = float(row[TRIGGER_ROLES.index(tag.role)])
        async with self.session() as session:
            return failed | await self._write_and_read_back(session, values)

    async def _write_and_read_back(self, session: Session, values: Mapping[Tag, float]) -> dict[str, str]:
        """Write and read back. Returns a reason for each subject with a tag that does not hold its value."""
        failed = {}
        for tag, kind in zip(values, await session.types([tag.node for tag in values]), strict=True):
            raw = tag.to_raw(values[tag])
            whole = largest(kind) < math.inf and math.isfinite(raw)
            if whole and abs(round(raw) - raw) > _WORST_ROUNDING * self._span(tag, raw):
                failed[tag.subject] = f"{tag.key}: a tag of type {kind} cannot hold {raw:g}; check the scale"
        values = {tag: value for tag, value in values.items() if tag.subject not in failed}
        sent = await session.write({tag.node: tag.to_raw(value) for tag, value in values.items()})
        failed |= {tag.subject: f"{tag.key}: {sent[tag.node].fault}" for tag in values if sent[tag.node].fault}
        pending = {tag: sent[tag.node].value for tag in values if not sent[tag.node].fault}
        self._sent |= {tag: (raw, values[tag]) for tag, raw in pending.items()}
        wrong = await _read_back(session, pending)
        for pause in _SETTLING_SECONDS:
            if wrong:
                await asyncio.sleep(pause)
                wrong = await _read_back(session, pending)
        return failed | wrong

    def _span(self, tag: Tag, raw: float) -> float:
        """Return the range that a rounding error is measured against, in the tag's own scale."""
        if tag.role in (Role.TRIGGER_ON, Role.TRIGGER_OFF) and (tank := self._pump_tanks[tag.subject]):
            return abs(self._tanks[tank].top * tag.scale)
        return abs(raw)

    async def beat(self, station: str = MAIN) -> float:
        tag, beats = self._tag(Role.HEARTBEAT, station), self._beats[station]
        if tag is None and not self._stations[station]:  # every pump follows a heartbeat of its own station
            return 0.0
        if tag is None:
            raise LinkDown("opcua.heartbeat_tag is missing from the site file; add it to take control")
        async with self.session() as session:
            (kind,) = await session.types([tag.node])
            sent = (await session.write({tag.node: beats.next(largest(kind))}))[tag.node]
        if not sent.fault:
            beats.taken(sent.value, asyncio.get_running_loop().time())
        if fault := sent.fault or (beats.lost and "the server takes each beat, but the tag does not change"):
            raise LinkDown(f"the heartbeat cannot be written to {tag.node} ({fault}); check {tag.key}")
        return sent.value


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_FLOAT_PRECISION)


async def _read_back(session: Session, sent: Mapping[Tag, float]) -> dict[str, str]:
    raws = await session.read([tag.node for tag in sent], check_namespaces=False)
    return {
        tag.subject: f"{tag.key}: wrote {value:g}, but it reads {raw.fault or format(raw.value, 'g')}"
        for (tag, value), raw in zip(sent.items(), raws, strict=True)
        if raw.fault or not _same(raw.value, value)
    }
