"""The simulated plant as an OPC UA server. It has no authentication, so it listens on loopback only."""

import ipaddress
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError

from adapters.host import socket_fault
from adapters.inputs.site.load import Site
from adapters.inputs.site.opcua import NODE_ID, OpcUaSection
from adapters.opcua.connect import silence_library
from adapters.opcua.health import NO_DATA
from adapters.opcua.session import encode, node_id
from adapters.opcua.tags import TRIGGER_ROLES, Role, Tag, possible_tags, site_tags
from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.instruments import Signal
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.ports import Reading, Readings
from optimizer.system.errors import InputError
from optimizer.system.triggers import LevelControl, TriggerLevels

NAMESPACE = "urn:pumpd:plant"
_TYPES = dict.fromkeys((Role.RUN, Role.RUNNING, Role.AVAILABLE), "Boolean")
_TYPES |= dict.fromkeys((Role.HEARTBEAT, Role.COUNTER, Role.TRIGGER_FROM), "Int16")
_TYPES[Role.CPU_MODE] = "Int32"
_READ_BACK = {Role.RUN: Signal.RUN, Role.HEARTBEAT: Signal.HEARTBEAT}  # the written tags that can have a sensor fault
_FLOAT_DIGITS = 6
_S7_STOP = 4
_MOST_NAMESPACES = 2**16


def with_default_tags(site: Site, url: str) -> Site:
    """The site as the simulated plant serves it: at `url`, without security, and with a tag for all that it has."""
    own = site.keys.opcua or OpcUaSection(url=url)
    plain = {"security": "none", "server_certificate": None, "user": None, "password_file": None}
    opcua = own.model_copy(update={"url": url, **plain})
    tables: dict[str, Any] = {table: dict(getattr(site.keys, table)) for table in ("pumps", "valves", "tanks")}
    for tag in possible_tags(site):
        if tag.node or not _by_default(site, tag):
            continue
        table, key = tag.key.partition(".")[0], tag.key.rpartition(".")[2]
        update = {key: f"nsu={NAMESPACE};s={tag.key.removesuffix('_tag').removeprefix('opcua.')}"}
        if table == "opcua":
            opcua = opcua.model_copy(update=update)
        else:
            tables[table][tag.subject] = tables[table][tag.subject].model_copy(update=update)
    return replace(site, keys=site.keys.model_copy(update={**tables, "opcua": opcua}))


def _by_default(site: Site, tag: Tag) -> bool:
    """Speeds are served only where they can vary, and a pump's flow and power only if the site file names them."""
    if tag.role in (Role.SPEED, Role.ACTUAL_SPEED):
        return tag.subject in site.system.scheduled and site.system.scheduled[tag.subject].variable
    return tag.role not in (Role.CPU_MODE, Role.FLOW, Role.POWER)


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class PlantServer:
    """Serves the tags of `plant.site`. The plant is advanced to `now()` before each read and write, and by `sync`."""

    def __init__(self, plant: SimulatedPlant, now: Callable[[], float]) -> None:
        self.plant, self.site, self._now = plant, plant.site, now
        self.url = self.site.keys.opcua.urls[0] if self.site.keys.opcua else ""
        if not is_loopback(self.url):
            raise InputError(
                f"{self.site.path}: opcua.url: the simulated plant listens on loopback only; use 127.0.0.1"
            )
        tags = site_tags(self.site)
        self._registers = {tag: 0.0 for tag in tags if tag.written}  # as last written, unscaled
        # If two keys share a node, the one that pumpd writes wins.
        self._tags = sorted(tags, key=lambda tag: not tag.written)
        self._nodes: dict[Any, Tag] = {}
        self._published: dict[Any, Reading] = {}
        self._restarts, self._in_service = plant.restarts, True
        self._server: Any = None

    async def start(self) -> None:
        """With port 0 any free port is taken, and `url` and `site` then name it."""
        silence_library()
        self._server = server = Server()
        await server.init()
        server.disable_clock()
        server.set_endpoint(self.url)
        server.set_server_name("pumpd simulated plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await self._add_tags()
        await self.sync()
        server.subscribe_server_callback(CallbackType.PreRead, self._before_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self._before_write)
        server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)
        try:
            await server.start()
        except OSError as error:
            why = socket_fault(error)
            raise InputError(f"cannot listen at {self.url} ({why}); choose another with --port") from None
        address = urlsplit(self.url)
        self.url = address._replace(netloc=f"{address.netloc.rpartition(':')[0]}:{server.bserver.port}").geturl()
        opcua = self.site.keys.opcua and self.site.keys.opcua.model_copy(update={"url": self.url})
        self.site = replace(self.site, keys=self.site.keys.model_copy(update={"opcua": opcua}))

    async def stop(self) -> None:
        if self._server:
            await self._server.stop()

    async def _add_tags(self) -> None:
        server = self._server
        parts = [found for tag in self._tags if (found := NODE_ID.fullmatch(tag.node))]
        by_index = range(2, max((int(part["index"] or 0) for part in parts), default=0) + 1)
        wanted = [*(f"{NAMESPACE}:{i}" for i in by_index), *(part["uri"] for part in parts if part["uri"]), NAMESPACE]
        namespaces = list(dict.fromkeys([*await server.get_namespace_array(), *wanted]))
        if len(namespaces) > _MOST_NAMESPACES:
            raise InputError(f"{self.site.path}: a tag's ns= is too large for the simulated plant; use nsu=")
        await server.nodes.namespace_array.write_value(namespaces)
        index = namespaces.index(NAMESPACE)
        folder = await server.nodes.objects.add_folder(ua.NodeId("Plant", index), f"{index}:Plant")
        for tag in self._tags:
            if (node := node_id(tag.node, namespaces)) in self._nodes:
                continue
            try:
                variable = await folder.add_variable(node, ua.QualifiedName(tag.key, index), _variant(tag, 0.0))
            except ua.UaStatusCodeError:
                raise InputError(
                    f"{self.site.path}: {tag.key}: {tag.node} is the server's own; add a namespace"
                ) from None
            await variable.set_writable(tag.written)
            self._nodes[node] = tag

    async def sync(self) -> None:
        """Bring the plant and its tags up to the present."""
        self.plant.advance_to(self._now())
        if self._restarts != self.plant.restarts:
            self._restarts, self._registers = self.plant.restarts, dict.fromkeys(self._registers, 0.0)
        self._read_run_tags()
        if self._in_service == self.plant.has(Fault.OUT_OF_SERVICE):
            self._in_service = not self._in_service
            level = ua.DataValue(ua.Variant(255 if self._in_service else NO_DATA, ua.VariantType.Byte))
            await self._server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServiceLevel), level)
        readings = self.plant.readings()
        for node, tag in self._nodes.items():
            reading = self._reading(tag, readings)
            if reading != self._published.get(node):
                self._published[node] = reading
                status = ua.StatusCode(getattr(ua.StatusCodes, reading.fault or "Good"))
                value = ua.DataValue(_variant(tag, reading.value), status, SourceTimestamp=datetime.now(UTC))
                await self._server.write_attribute_value(node, value)

    def _read_run_tags(self) -> None:
        """The PLC writes them too."""
        for tag in self._registers:
            if tag.role == Role.RUN:
                self._registers[tag] = tag.to_raw(float(self.plant.setpoints[tag.subject] > 0))

    def _reading(self, tag: Tag, readings: Readings) -> Reading:
        if tag.role == Role.CPU_MODE and (keys := self.site.keys.opcua):
            return Reading(_stop_mode(keys) if self.plant.has(Fault.PLC_STOP) else keys.cpu_run_modes[0])
        if tag.role in _READ_BACK:
            return self.plant.reads(_READ_BACK[tag.role], tag.subject, self._registers[tag])
        return Reading(self._registers[tag]) if tag.written else _measured(tag, readings)

    async def _before_read(self, event: Any, _: Any) -> None:
        await self._before_request(event, Fault.READ_ERROR)

    async def _before_write(self, event: Any, _: Any) -> None:
        tags = (self._nodes.get(request.NodeId) for request in event.request_params.NodesToWrite)
        beats = any(tag and tag.role == Role.HEARTBEAT for tag in tags)
        await self._before_request(event, Fault.BEAT_ERROR if beats else Fault.WRITE_ERROR)

    async def _before_request(self, event: Any, error: Fault) -> None:
        if event.is_external:
            await self.sync()
            if self.plant.has(Fault.LINK_DOWN) or self.plant.loses(error):
                raise ServiceError(ua.StatusCodes.BadNoCommunication)

    async def _after_write(self, event: Any, _: Any) -> None:
        for request, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if (tag := self._nodes.get(request.NodeId)) and status.is_good():
                self._published.pop(request.NodeId, None)
                value = request.Value.Value.Value
                if isinstance(value, int | float) and math.isfinite(value):
                    self._take(tag, float(value))
        if event.is_external:
            await self.sync()

    def _take(self, tag: Tag, raw: float) -> None:
        if self.plant.loses(Fault.BEAT_LOST if tag.role == Role.HEARTBEAT else Fault.WRITE_LOST, tag.subject):
            return
        self._registers[tag] = raw
        held = {
            (other.role, other.row): round(other.from_raw(value), _FLOAT_DIGITS)
            for other, value in self._registers.items()
            if other.subject == tag.subject
        }
        if tag.role == Role.HEARTBEAT:
            self.plant.write_heartbeat(raw, tag.subject)
        elif tag.role in TRIGGER_ROLES:
            rows = ([held[role, row] for role in TRIGGER_ROLES] for kind, row in held if kind == Role.TRIGGER_FROM)
            if tank := self.site.keys.pumps[tag.subject].tank:
                periods = tuple(TriggerLevels(round(at), on, off) for at, on, off in rows)
                self.plant.write_triggers(tag.subject, LevelControl(tank, periods))
        else:
            low, high = self.site.system.scheduled[tag.subject].setting  # a drive keeps to its own range
            speed = min(max(held.get((Role.SPEED, 0), high), low), high)
            self.plant.write_speed(tag.subject, speed)
            self.plant.write_setpoint(tag.subject, speed if held.get((Role.RUN, 0), 1) else 0.0)


def _measured(tag: Tag, readings: Readings) -> Reading:
    reading = {
        Role.LEVEL: readings.levels,
        Role.RUNNING: readings.running,
        Role.AVAILABLE: readings.available,
        Role.FLOW: readings.flows,
        Role.ACTUAL_SPEED: readings.speeds,
        Role.POWER: readings.power_kw,
        Role.PRESSURE: readings.pressures,
        Role.COUNTER: {"": readings.counter or Reading(0.0)},
    }[tag.role][tag.subject]
    return Reading(tag.to_raw(reading.value), reading.fault)


def _stop_mode(keys: OpcUaSection) -> int:
    return next(mode for mode in itertools.count(_S7_STOP) if mode not in keys.cpu_run_modes)


def _variant(tag: Tag, value: float) -> Any:
    kind = _TYPES.get(tag.role, "Float")
    return ua.Variant(value if kind == "Float" else encode(value, kind), ua.VariantType[kind])
