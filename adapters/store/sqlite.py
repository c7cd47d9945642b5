"""The controller's state in one SQLite file."""

import errno
import itertools
import json
import math
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import portalocker

from controller.ports import Decision, HourRecord, Record, Sample, StoreFailed
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan

SCHEMA_VERSION = 1
FILE_NAME = "pumpd.sqlite"
_SCHEMA = f"""
BEGIN;
CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE journal (at REAL NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, message TEXT NOT NULL);
CREATE TABLE readings (at REAL NOT NULL, body TEXT NOT NULL);
CREATE TABLE plans (at REAL NOT NULL, body BLOB NOT NULL);  -- the plan's JSON, compressed with zlib
CREATE INDEX readings_at ON readings (at);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
# An earlier release ignores this table, so it needs no new schema. Each row states its own format.
_HOURS = "CREATE TABLE IF NOT EXISTS hours (at INTEGER PRIMARY KEY, body TEXT NOT NULL)"
# Counts back from a day, over those on which anything was recorded.
_EARLIER_DAY = (
    f"SELECT DISTINCT CAST(at / {DAY} AS INTEGER) AS day FROM journal WHERE day < ? ORDER BY day DESC LIMIT 1 OFFSET ?"
)
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class _Damaged(Exception):
    pass


class SqliteStore:
    """The controller's store. It holds the folder's lock until it is closed or the process ends.

    With no folder, the state is kept in memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self.damage: str | None = None
        self._path = folder / FILE_NAME if folder else None
        self._lock = _lock(folder) if folder else None
        self._connection: sqlite3.Connection | None = None
        self._documents: dict[str, bytes] = {}  # a copy, from which a file that is damaged while in use is made anew
        try:
            with self._open():
                pass
        except StoreFailed as error:
            if self.damage is None and self._was_made():  # it may hold a pause or an outage, which must be obeyed
                self.close()
                raise InputError(f"control.state_dir: {error}") from None
            # With no state to lose, a full disk does not keep pumpd from starting. Each later call tries again.
            self.damage = self.damage or f"The stored state could not be opened: {error}."
        except InputError:
            self.close()
            raise

    def load(self, name: str) -> bytes | None:
        with self._open() as database:
            row = database.execute("SELECT body, crc FROM documents WHERE name = ?", (name,)).fetchone()
        if row is None:
            return None
        if not isinstance(row[0], bytes) or zlib.crc32(row[0]) != row[1]:  # SQLite checks its pages, not their content
            raise StoreFailed(f"the {name} in {self._path} is damaged")
        self._documents[name] = row[0]
        return row[0]

    def last_plan(self) -> Plan | None:
        with self._open() as database:
            row = database.execute("SELECT body FROM plans ORDER BY rowid DESC LIMIT 1").fetchone()
        try:
            return Plan.from_json(json.loads(zlib.decompress(row[0]))) if row else None
        except zlib.error:
            raise StoreFailed(f"the last plan in {self._path} is damaged") from None

    def decisions(self, count: int) -> list[Decision]:
        with self._open() as database:
            rows = database.execute("SELECT * FROM journal ORDER BY rowid DESC LIMIT ?", (count,)).fetchall()
        return [Decision(*row) for row in reversed(rows)]

    def samples(self, since: float) -> list[Sample]:
        with self._open() as database:
            rows = database.execute("SELECT body FROM readings WHERE at >= ? ORDER BY at", (since,)).fetchall()
        return [Sample(**json.loads(body)) for (body,) in rows]

    def hours(self, begin: float, end: float) -> list[HourRecord]:
        with self._open() as database:
            rows = database.execute("SELECT * FROM hours WHERE at >= ? AND at < ? ORDER BY at", (begin, end)).fetchall()
        return [HourRecord(at, json.loads(body)) for at, body in rows]

    def commit(self, documents: Mapping[str, bytes], records: Sequence[Record]) -> None:
        self._documents |= documents
        with self._open() as database:
            _put_documents(database, documents)
            for record in records:
                if isinstance(record, Decision):
                    database.execute("INSERT INTO journal VALUES (:at, :kind, :subject, :message)", vars(record))
                elif isinstance(record, Sample):
                    database.execute("INSERT INTO readings VALUES (?, ?)", (record.at, json.dumps(vars(record))))
                elif isinstance(record, HourRecord):
                    database.execute("INSERT OR REPLACE INTO hours VALUES (?, ?)", (record.at, json.dumps(record.body)))
                else:
                    body = zlib.compress(json.dumps(record.to_json()).encode(), 1)
                    database.execute("INSERT INTO plans VALUES (?, ?)", (record.begins, body))

    def prune(self, before: float, retention: float = 0.0) -> None:
        now = before + retention
        with self._open() as database:
            if retention:
                oldest = database.execute(_EARLIER_DAY, (now // DAY, math.ceil(retention / DAY))).fetchone()
                if oldest is None:
                    return
                before = min(before, oldest[0] * DAY)
            database.execute("DELETE FROM hours WHERE at < ?", (before,))
            for table in ("journal", "readings", "plans"):
                # A row that was written after one that is kept only looks older, because the clock was behind.
                query = f"SELECT min(rowid) FROM {table} WHERE at BETWEEN ? AND ?"
                first_kept = database.execute(query, (before, now)).fetchone()[0] or math.inf
                database.execute(f"DELETE FROM {table} WHERE at < ? AND rowid < ?", (before, first_kept))

    def close(self) -> None:
        self._disconnect()
        if self._lock:
            self._lock.close()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """Yield the database for one transaction. Any failure is raised as StoreFailed."""
        try:
            if self._connection and self._path and not self._path.exists():
                self._disconnect()
                self.damage = f"{self._path} was deleted, and with it the journal."
                raise StoreFailed(self.damage.removesuffix("."))
            with self._connection or self._connect() as database:
                yield database
        except (sqlite3.Error, OSError, _Damaged) as error:
            if isinstance(error, _Damaged) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                raise StoreFailed(self._set_aside(error)) from None
            raise StoreFailed(f"{self._path} cannot be used ({error}); free some space, and check the disk") from None

    def _connect(self) -> sqlite3.Connection:
        if self._path and self._path.exists() and not self._path.stat().st_size and self._was_made():
            raise _Damaged("it is empty")
        database = sqlite3.connect(self._path or ":memory:", timeout=0.2)  # the control loop cannot wait for a lock
        try:
            self._prepare(database)
        except BaseException:
            database.close()
            raise
        self._connection = database
        return database

    def _prepare(self, database: sqlite3.Connection) -> None:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(f"{self._path}: written by a newer pumpd (schema {version}); upgrade, or move it away")
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise _Damaged(" ".join(verdict.split()))
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")  # the record of a pump's start must outlast a power cut
        database.execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
        database.execute(f"PRAGMA journal_size_limit = {4 << 20}")
        if not version:
            database.executescript(_SCHEMA)
        with database:
            database.execute(_HOURS)
            _put_documents(database, self._documents)
        if self._lock and not self._was_made():
            self._lock.truncate(1)

    def _was_made(self) -> bool:
        """The lock file is one byte long once there has been a database, which tells an emptied one from a new one."""
        return self._lock is not None and self._lock.seek(0, 2) > 0

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _set_aside(self, error: Exception) -> str:
        self._disconnect()
        path = self._path or Path(FILE_NAME)
        names = (path.with_name(f"damaged-{number}.sqlite") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        try:
            for suffix in ("-wal", "-shm", ""):
                if (part := Path(f"{path}{suffix}")).exists():
                    part.rename(f"{aside}{suffix}")
        except OSError as failure:
            return f"{path} is damaged ({error}) and cannot be moved ({failure.strerror}); move it away"
        self.damage = f"{path} was damaged ({error}), and is kept as {aside.name}."
        return self.damage.removesuffix(".")


def _put_documents(database: sqlite3.Connection, documents: Mapping[str, bytes]) -> None:
    rows = [(name, body, zlib.crc32(body)) for name, body in documents.items()]
    database.executemany("INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", rows)


def _lock(folder: Path) -> IO[bytes]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "pumpd.lock").open("ab")
    except OSError as error:
        mend = "free some space" if error.errno == errno.ENOSPC else "choose another"
        raise InputError(f"control.state_dir: {folder} cannot be written ({error.strerror}); {mend}") from None
    try:
        portalocker.lock(lock, portalocker.LOCK_EX | portalocker.LOCK_NB)
    except (portalocker.LockException, OSError):
        lock.close()
        raise InputError(f"control.state_dir: another pumpd is using {folder}; stop that one first") from None
    return lock
