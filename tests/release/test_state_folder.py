"""A state folder that release 63d9871 wrote in three hours on the test plant, with a hold and an outage."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from adapters.store.sqlite import FILE_NAME, SqliteStore
from controller.operator.status import State
from optimizer.system.clock import HOUR
from tests.controller.rig import START, Rig

FILES = Path(__file__).with_name("63d9871")


def rows(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        return {table: set(database.execute(f"SELECT * FROM {table}")) for table in ("journal", "readings", "plans")}


def test_a_released_state_folder_opens_with_nothing_lost(tmp_path):
    shutil.copy(FILES / FILE_NAME, tmp_path)
    before, then = rows(tmp_path), json.loads((FILES / "state.json").read_text())
    rig = Rig(START + 3 * HOUR, SqliteStore(tmp_path), planner=True, levels=then["levels"])

    status = rig.controller.status()
    assert {name: [link.starts, link.run_seconds, link.held] for name, link in status.links.items()} == then["links"]
    assert [[outage.link, outage.begin, outage.end] for outage in status.outages] == then["outages"]
    assert (status.plan.cost, status.totals.cost) == (then["plan_cost"], then["cost"])
    assert (len(status.history), status.decisions[-1].message) == (then["samples"], then["last_decision"])
    assert {name: zone.factor for name, zone in status.zones.items()} == then["factors"]

    assert rig.run(120).controller.safety.state is State.IN_CHARGE and not rig.alarms
    assert rig.controller.status().plan.search.warm
    rig.store.close()
    assert all(before[table] and before[table] <= kept for table, kept in rows(tmp_path).items())
