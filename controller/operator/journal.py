"""The log, the alarms, and everything on its way to the store. A store that fails never stops the control."""

import json
import logging
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controller.operator.annunciator import AlarmMemory, Annunciator
from controller.operator.bookings import LARGE_STEP
from controller.operator.status import AlarmCode
from controller.ports import Decision, Record, Sample, Store, StoreFailed
from optimizer.system.clock import DAY, iso
from optimizer.system.errors import InputError

DOCUMENT_FORMAT = 1
_RECENT_DECISIONS = 100
_MOST_WAITING = 5000  # records kept in memory while the store fails
_WRITER = TypeAdapter[Any](Any, config=ConfigDict(ser_json_inf_nan="constants"))  # or infinities would become null
_log = logging.getLogger("pumpd.control")
T = TypeVar("T")


class Journal:
    def __init__(self, store: Store, now: float) -> None:
        self.now = now  # moved at each poll, so that all of a poll's entries carry the same time
        self.alarms = Annunciator(self.note, now)
        self.damage = self._known_damage = store.damage  # found at start-up
        self._store = store
        self._documents: dict[str, bytes] = {}
        self._records: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._last_saved: dict[str, bytes] = {}
        self._dropped = 0
        self._pruned = 0.0
        self.decisions = deque(self.read(lambda s: s.decisions(_RECENT_DECISIONS)) or (), _RECENT_DECISIONS)
        self.samples = self._last_day()
        self.last_ran = self.load("clock", float) or now  # when an earlier process last stored anything, by its clock
        self.alarms.take_up(self.load("alarms", AlarmMemory) or AlarmMemory())

    @property
    def stored(self) -> bool:
        """Whether nothing is waiting for the store."""
        return not self._documents and not self._records

    def note(self, kind: str, subject: str, message: str, warn: bool = False) -> None:
        decision = Decision(self.now, kind, subject, message)
        self.decisions.append(decision)
        self.keep(decision)
        level = logging.WARNING if warn else logging.INFO
        _log.log(level, "%s", message, extra={"kind": kind, "subject": subject, "plant_time": iso(self.now)})

    def sample(self, sample: Sample) -> None:
        while self.samples and self.samples[-1].at >= sample.at:
            self.samples.pop()
        self.samples.append(sample)
        while self.samples[0].at < sample.at - DAY:
            self.samples.popleft()
        self.keep(sample)

    def move_to(self, now: float, clock_step: float) -> None:
        self.now = now
        self.alarms.move_to(now, clock_step)
        if clock_step:  # the shelves have moved with the clock
            self.save("alarms", self.alarms.memory)
        if abs(clock_step) > LARGE_STEP:
            self.samples = self._last_day()

    def read(self, query: Callable[[Store], T]) -> T | None:
        try:
            return query(self._store)
        except (StoreFailed, InputError, ValueError, TypeError, KeyError, AttributeError) as error:
            self.damage = f"Part of the stored state cannot be read ({error})."
            return None

    def load(self, name: str, kind: type[T]) -> T | None:
        """None if there is no such document, or it cannot be read. Keys that `kind` does not have are ignored."""
        return self.read(lambda store: _parsed(name, store.load(name), kind))

    def save(self, name: str, data: object) -> None:
        """Takes dataclasses, containers and plain values. Bytes are stored as they are."""
        self._documents[name] = self._last_saved[name] = _document(data)

    def save_if_changed(self, name: str, data: object) -> None:
        """For what seldom changes, and can then be offered at every poll."""
        if (document := _document(data)) != self._last_saved.get(name):
            self.save(name, document)

    def keep(self, record: Record) -> None:
        self._dropped += len(self._records) == _MOST_WAITING
        self._records.append(record)

    def flush(self, retention: float) -> None:
        if self.stored:
            return
        self.save("clock", self.now)
        try:
            if abs(self.now - self._pruned) >= DAY:
                self._pruned = self.now
                self._store.prune(self.now - retention, retention)
            self._store.commit(self._documents, list(self._records))
        except StoreFailed as error:
            lost = f" The {self._dropped} oldest records are lost." if self._dropped else ""
            self.alarms.set(AlarmCode.STORE_FAILED, f"The state is kept in memory only: {error}.{lost}")
            if (damage := self._store.damage) != self._known_damage:
                self._known_damage = damage
                self.alarms.set_for(AlarmCode.STATE_LOST, f"{damage} Starts and orders are carried over.", DAY)
            return
        self._documents, self._dropped = {}, 0
        self._records.clear()
        self.alarms.set(AlarmCode.STORE_FAILED, None)

    def _last_day(self) -> deque[Sample]:
        stored = self.read(lambda store: store.samples(self.now - DAY)) or ()
        return deque(sample for sample in stored if sample.at <= self.now)


def _document(data: object) -> bytes:
    return data if isinstance(data, bytes) else _WRITER.dump_json({"format": DOCUMENT_FORMAT, "data": data})


def _parsed(name: str, stored: bytes | None, kind: type[T]) -> T | None:
    if stored is None:
        return None
    document = json.loads(stored)
    if document["format"] != DOCUMENT_FORMAT:
        raise ValueError(f"{name} has format {document['format']}, which this pumpd does not know")
    try:
        return TypeAdapter(kind).validate_python(document["data"])
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, (name, *first['loc'])))}: {first['msg']}") from None
