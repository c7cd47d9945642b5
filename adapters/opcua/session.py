"""Read and write unscaled numbers over one session, in the data types and batch sizes that the server accepts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from asyncua import ua

from adapters.inputs.site.opcua import NODE_ID
from adapters.opcua.quality import Quality

_NAMESPACES, _MOST_READS, _MOST_WRITES = "i=2255", "i=11705", "i=11707"
_DEFAULT_BATCH = 500
_NO_NAMESPACE = "its namespace is not on the server"
_INTEGERS = {"SByte": "i1", "Byte": "u1", "Int16": "i2", "UInt16": "u2", "Int32": "i4", "UInt32": "u4"}
_INTEGERS |= {"Int64": "i8", "UInt64": "u8"}
NUMBER_TYPES = ("Boolean", "Float", "Double", *_INTEGERS)
_MOST_SUPERTYPES = 10  # so that a server whose types form a ring cannot hold up a poll


@dataclass(frozen=True)
class RawValue:
    """A tag's value before scaling, with the reason if it cannot be used."""

    value: float
    fault: str | None = None
    quality: Quality = field(default_factory=Quality)

    @property
    def fault_as_measurement(self) -> str | None:
        """Like `fault`, but an instrument at a limit of its range is also at fault."""
        return self.fault or (str(self.quality) if self.quality.limited else None)


def node_id(text: str, namespaces: Sequence[str]) -> Any:
    """Resolve a node id, since asyncua parses `nsu=` but never resolves it. None if the server lacks the namespace."""
    parts = NODE_ID.fullmatch(text)
    if parts is None or (parts["uri"] and parts["uri"] not in namespaces):
        return None
    index = namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
    return ua.NodeId.from_string(f"ns={index};{parts['id']}")


def largest(type_name: str) -> float:
    if type_name in _INTEGERS:
        return np.iinfo(_INTEGERS[type_name]).max
    return 1 if type_name == "Boolean" else math.inf


def encode(value: float, type_name: str) -> float:
    """The nearest value that a tag of this type holds. Raises ValueError if there is none."""
    if not math.isfinite(value) or type_name not in NUMBER_TYPES:
        raise ValueError(f"{value:g} cannot be written to a tag of type {type_name}")
    if type_name in ("Float", "Double"):
        return float(np.float32(value) if type_name == "Float" else value)
    lowest = np.iinfo(_INTEGERS[type_name]).min if type_name in _INTEGERS else 0
    if not lowest <= round(value) <= largest(type_name):
        raise ValueError(f"{value:g} does not fit a tag of type {type_name}; check the scale")
    return bool(round(value)) if type_name == "Boolean" else round(value)


class Session:
    """An open session, with what has been learnt of the server's namespaces, limits and data types."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._namespaces: list[str] = []
        self._ids: dict[str, Any] = {}
        self._types: dict[str, str] = {}
        self._batch = {"read": 1, "write": _DEFAULT_BATCH}

    async def read_capabilities(self) -> None:
        """Ask for the server's namespaces and limits. Nothing is kept from an earlier session."""
        limit = await self.read([_MOST_READS], check_namespaces=False)
        self._batch["read"] = _batch_size(limit[0])
        self._batch["write"] = _batch_size((await self.read([_MOST_WRITES]))[0])

    async def attribute(self, nodes: Sequence[str], attribute: Any) -> list[Any]:
        """A DataValue for each node; None for one whose namespace is not on the server."""
        known = [node for node in nodes if self._id(node) is not None]
        results = await self._in_batches("read", [self._id(node) for node in known], attribute)
        found = dict(zip(known, results, strict=True))
        return [found.get(node) for node in nodes]

    async def read(self, nodes: Sequence[str], check_namespaces: bool = True) -> list[RawValue]:
        """By default the namespaces are read too, since a server can reorder them without dropping the session."""
        results = await self.attribute([_NAMESPACES] * check_namespaces + list(nodes), ua.AttributeIds.Value)
        if check_namespaces:
            namespaces = results.pop(0)
            namespaces.StatusCode.check()
            if namespaces.Value.Value != self._namespaces:
                self._namespaces, self._ids, self._types = namespaces.Value.Value, {}, {}
                return await self.read(nodes, check_namespaces=False)
        return [self._raw(node, result) for node, result in zip(nodes, results, strict=True)]

    def _raw(self, node: str, result: Any) -> RawValue:
        if result is None:
            return RawValue(math.nan, _NO_NAMESPACE)
        value = result.Value.Value if result.Value else None
        if value is not None:
            self._types[node] = result.Value.VariantType.name + " array" * isinstance(value, list)
        quality = Quality(0 if result.StatusCode is None else result.StatusCode.value)
        if isinstance(value, int | float):
            return RawValue(float(value), quality.fault, quality)
        held = "nothing" if value is None else self._types[node]
        return RawValue(math.nan, quality.fault or f"it holds {held}, not a number", quality)

    async def types(self, nodes: Sequence[str]) -> list[str]:
        """Return each tag's type: that of its value, or else the declared one, or "unknown" if there is no such tag."""
        if unread := [node for node in nodes if node not in self._types]:
            await self.read(unread)
        empty = [node for node in nodes if node not in self._types]
        for node, result in zip(empty, await self.attribute(empty, ua.AttributeIds.DataType), strict=True):
            if declared := result and result.Value and result.Value.Value:
                self._types[node] = await self._built_in_type(declared)
        return [self._types.get(node, "unknown") for node in nodes]

    async def _built_in_type(self, declared: Any) -> str:
        """PLCs declare types of their own, such as WORD, whose values travel as the type that they derive from."""
        kind = declared
        for _ in range(_MOST_SUPERTYPES):
            if kind.NamespaceIndex == 0 and kind.Identifier in range(1, ua.ObjectIds.Enumeration + 1):
                return "Int32" if kind.Identifier == ua.ObjectIds.Enumeration else ua.ObjectIdNames[kind.Identifier]
            try:
                above = await self.client.get_node(kind).get_references(
                    ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse
                )
            except ua.UaStatusCodeError:  # a small server may not let its types be browsed
                break
            if not above:
                break
            kind = ua.NodeId(above[0].NodeId.Identifier, above[0].NodeId.NamespaceIndex)
        return str(declared.to_string())

    async def write(self, values: Mapping[str, float]) -> dict[str, RawValue]:
        """What was sent to each node, with a fault if it was refused. A batch can fail in part."""
        outcome, requests = {}, {}
        for (node, value), type_name in zip(values.items(), await self.types(list(values)), strict=True):
            try:
                if type_name == "unknown":
                    raise ValueError("the server has no such tag")
                sent = encode(value, type_name)
            except ValueError as error:
                outcome[node] = RawValue(value, str(error))
                continue
            # Many PLCs refuse a write that carries a status or a timestamp.
            data = ua.DataValue(ua.Variant(sent, ua.VariantType[type_name]), StatusCode=None)
            requests[node] = ua.WriteValue(NodeId=self._id(node), AttributeId=ua.AttributeIds.Value, Value=data)
        statuses = await self._in_batches("write", list(requests.values()))
        for (node, request), status in zip(requests.items(), statuses, strict=True):
            outcome[node] = RawValue(float(request.Value.Value.Value), None if status.is_good() else status.name)
        return outcome

    def _id(self, node: str) -> Any:
        if node not in self._ids:
            self._ids[node] = node_id(node, self._namespaces)
        return self._ids[node]

    async def _in_batches(self, service: str, items: list[Any], attribute: Any = None) -> list[Any]:
        results: list[Any] = []
        while batch := items[len(results) : len(results) + self._batch[service]]:
            try:
                if service == "read":
                    answers = await self.client.uaclient.read_attributes(batch, attribute)
                else:
                    answers = await self.client.uaclient.write(ua.WriteParameters(NodesToWrite=batch))
            except ua.uaerrors.BadTooManyOperations:  # not every server publishes its limits
                if len(batch) == 1:
                    raise
                self._batch[service] = len(batch) // 2
                continue
            if len(answers) != len(batch):
                raise ua.UaError(f"the server gave {len(answers)} answers to {len(batch)} questions")
            results += answers
        return results


def _batch_size(limit: RawValue) -> int:
    return int(limit.value) if not limit.fault and 0 < limit.value < _DEFAULT_BATCH else _DEFAULT_BATCH
