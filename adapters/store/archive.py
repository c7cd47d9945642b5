"""Read the past from a state folder. It takes no lock and writes nothing, so the daemon may be running."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from adapters.store.sqlite import FILE_NAME, SCHEMA_VERSION
from controller.operator.journal import DOCUMENT_FORMAT
from controller.operator.status import ModelDifference
from controller.ports import Decision, HourRecord, Sample
from controller.saving.hours import Hour
from optimizer.system.errors import InputError


class Archive:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such file; run pumpd with this site first, or give --state")
        if (version := self._rows("PRAGMA user_version")[0][0]) > SCHEMA_VERSION:
            raise InputError(f"{self.path}: written by a newer pumpd (schema {version}); upgrade this one")

    def span(self) -> tuple[float, float] | None:
        """When the first and the last recorded hours began."""
        if not self._rows("SELECT 1 FROM sqlite_master WHERE name = 'hours'"):
            return None
        first, last = self._rows("SELECT min(at), max(at) FROM hours")[0]
        return None if first is None else (first, last)

    def hours(self, begin: float, end: float) -> list[Hour]:
        rows = self._rows("SELECT at, body FROM hours WHERE at >= ? AND at < ? ORDER BY at", begin, end)
        try:
            return [Hour.from_record(HourRecord(at, json.loads(body))) for at, body in rows]
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{self.path}: an hour cannot be read ({error}); use a copy from a backup") from None

    def samples(self) -> list[Sample]:
        try:
            return [Sample(**json.loads(body)) for (body,) in self._rows("SELECT body FROM readings ORDER BY at")]
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.path}: a reading cannot be read ({error}); use a copy from a backup") from None

    def journal(self, kind: str, begin: float, end: float) -> list[Decision]:
        query = "SELECT * FROM journal WHERE kind = ? AND at >= ? AND at < ? ORDER BY rowid"
        return [Decision(*row) for row in self._rows(query, kind, begin, end)]

    def differences(self) -> list[ModelDifference] | None:
        """Where the model differed when the daemon last ran. None in the folder of a release that did not say."""
        if not (rows := self._rows("SELECT body FROM documents WHERE name = 'differences'")):
            return None
        try:
            document = json.loads(rows[0][0])
            if document["format"] != DOCUMENT_FORMAT:
                raise InputError(
                    f"{self.path}: written by a newer pumpd (format {document['format']}); upgrade this one"
                )
            return TypeAdapter(list[ModelDifference]).validate_python(document["data"])
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{self.path}: the model's differences cannot be read; use a copy from a backup") from None

    def _rows(self, query: str, *values: object) -> list[Any]:
        # A stopped daemon leaves no write-ahead log, and SQLite would want to make one, in a folder that is not ours.
        stopped = not self.path.with_name(f"{FILE_NAME}-wal").exists()
        try:
            with closing(
                sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro&immutable={stopped:d}", uri=True)
            ) as db:
                return db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot be read ({error}); check that you may read its folder") from None
