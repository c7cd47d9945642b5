import sqlite3
from contextlib import closing

import pytest

from adapters.store.sqlite import FILE_NAME, SCHEMA_VERSION, SqliteStore
from controller.ports import Decision, Sample, StoreFailed
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan


def records(at):
    plan = Plan(at, at, 900, {"p 1": (0.0, 0.85)}, {"té": (1.0, 2.0, 3.0)}, 12.5, 100.0)
    return [Decision(at, "write", "p 1", "It's 'quoted'."), Sample(at, {"té": 1.0}, {"p 1": 0.85}, 3.0, 0.1), plan]


def tamper(folder, statement):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database, database:
        database.execute(statement)


def test_what_is_committed_is_read_back_by_the_next_process(tmp_path):
    with closing(SqliteStore(tmp_path / "new" / "state")) as store:
        store.commit({"elite": b"\x00\xff"}, records(HOUR))
    with closing(SqliteStore(tmp_path / "new" / "state")) as store:
        assert [*store.decisions(5), *store.samples(0), store.last_plan()] == records(HOUR)
        assert (store.load("elite"), store.load("other"), store.damage) == (b"\x00\xff", None, None)


def test_with_a_retention_limit_the_file_stops_growing(tmp_path):
    sizes = []
    for day in range(1, 13):
        with closing(SqliteStore(tmp_path)) as store:
            store.prune((day - 2) * DAY)
            store.commit({}, [record for at in range(day * DAY, (day + 1) * DAY, 300) for record in records(at)])
            assert store.samples(0)[0].at == max(day - 2, 1) * DAY
        sizes.append((tmp_path / FILE_NAME).stat().st_size)
    assert sizes[-1] <= 1.05 * sizes[4]


def test_a_second_daemon_on_the_same_state_is_refused_until_the_first_has_gone(tmp_path):
    with closing(SqliteStore(tmp_path)), pytest.raises(InputError, match=r"control\.state_dir: another pumpd"):
        SqliteStore(tmp_path)
    SqliteStore(tmp_path).close()


def test_a_newer_schema_is_refused_and_left_alone(tmp_path):
    SqliteStore(tmp_path).close()
    tamper(tmp_path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="newer pumpd"):
        SqliteStore(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        SqliteStore(tmp_path / "file" / "state")


def test_a_changed_byte_in_a_document_is_noticed(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        store.commit({"history": b"starts 3"}, [])
    tamper(tmp_path, "UPDATE documents SET body = CAST('starts 1' AS BLOB)")
    with closing(SqliteStore(tmp_path)) as store, pytest.raises(StoreFailed, match="damaged"):
        store.load("history")


@pytest.mark.parametrize("error", [0, 365 * DAY, -365 * DAY])
def test_pruning_by_a_wrong_clock_drops_nothing_that_the_right_one_would_keep(error):
    now, retention = 1000.5 * DAY, 5 * DAY
    recent = [now - day * DAY for day in range(5, -1, -1)]
    with closing(SqliteStore(None)) as store:
        store.commit({}, [record for at in (now - 9 * DAY, now - 8 * DAY, now - 6 * DAY) for record in records(at)])
        store.commit({}, [record for at in (*recent, now + error) for record in records(at)])
        for clock in (now + error, now):
            store.prune(clock - retention, retention)
        kept = [decision.at for decision in store.decisions(99)]
    assert kept[-7:] == [*recent, now + error] and now - 8 * DAY not in kept


def test_state_that_is_there_but_cannot_be_opened_is_not_started_without(tmp_path):
    """It may hold an outage, which would be disregarded and then written over."""
    SqliteStore(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match=r"control\.state_dir: .*cannot be used"):
            SqliteStore(tmp_path)
    SqliteStore(tmp_path).close()
