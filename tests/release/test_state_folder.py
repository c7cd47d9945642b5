"""State folders that the releases wrote on the test plant. Beside each is what its status showed when it stopped."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pytest

from adapters.store.sqlite import FILE_NAME, SqliteStore
from controller.operator.status import Reason, State
from controller.saving.starts import Starts
from optimizer.system.clock import DAY, HOUR
from tests.controller.rig import START, Rig

FILES = Path(__file__).with_name("63d9871")


def rows(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        return {table: set(database.execute(f"SELECT * FROM {table}")) for table in ("journal", "readings", "plans")}


def test_the_first_release_s_state_folder_opens_with_nothing_lost(tmp_path):
    shutil.copy(FILES / FILE_NAME, tmp_path)
    before, then = rows(tmp_path), json.loads((FILES / "state.json").read_text())
    rig = Rig(START + 3 * HOUR, SqliteStore(tmp_path), planner=True, levels=then["levels"])

    status = rig.controller.status()
    assert {name: [link.starts, link.run_seconds, link.held] for name, link in status.links.items()} == then["links"]
    assert [[outage.link, outage.begin, outage.end] for outage in status.outages] == then["outages"]
    assert (status.plan.cost, status.totals.cost) == (then["plan_cost"], then["cost"])
    assert (len(status.history), status.decisions[-1].message) == (then["samples"], then["last_decision"])
    assert status.peak_kw == pytest.approx(319.319, abs=0.001)
    # The hours that were learnt are all there, and today's forecast draws a little more from them.
    assert {name: zone.factor for name, zone in status.zones.items()} == pytest.approx(then["factors"], abs=0.015)

    assert rig.run(120).controller.safety.state is State.IN_CHARGE and not rig.alarms
    assert rig.controller.status().plan.search.warm
    rig.store.close()
    assert all(before[table] and before[table] <= kept for table, kept in rows(tmp_path).items())


def test_the_second_release_s_state_folder_opens_with_nothing_lost(tmp_path):
    """pmp1 is metered, worn and held off, pmp2 is locked out, and t5 has tripped the guard."""
    files = FILES.with_name("5991611")
    shutil.copy(files / FILE_NAME, tmp_path)
    before, then = rows(tmp_path), json.loads((files / "state.json").read_text())
    rig = Rig(
        then["at"],
        SqliteStore(tmp_path),
        levels=then["levels"],
        control={"poll": "60s"},
        tariff={"demand_charge": 2},
        volume=[{"links": ["pmp6"], "max_m3": 20000}],
        pumps={"pmp1": {"flow_tag": "ns=2;s=FT", "power_tag": "ns=2;s=JT"}},
    )

    status = rig.controller.status()
    for name, link in status.links.items():
        shown = [link.starts, link.run_seconds, link.held, link.held_until, link.failed_starts, link.locked_out]
        assert shown == then["links"][name]
    for orders in ("outages", "caps", "shelves"):
        assert [asdict(one) for one in getattr(status, orders)] == then[orders]
    assert (list(status.guard.tanks), status.plan.cost) == (then["tripped"], then["plan_cost"])
    assert (asdict(status.totals), status.peak_kw) == (then["totals"], then["peak_kw"])
    assert status.volumes["pmp6"].passed_m3 == pytest.approx(then["passed_m3"], rel=1e-4)
    assert asdict(rig.controller.ledger.total) == then["compared"] | {"starts": asdict(Starts())}
    assert (len(status.history), status.decisions[-1].message) == (then["samples"], then["last_decision"])
    assert status.zones["t5"].factor == pytest.approx(then["factors"]["t5"], abs=0.005)
    assert status.pumps["pmp1"].flow_share == pytest.approx(then["flow_share"], abs=0.005)

    assert rig.run(120).state == (State.HANDED_BACK, Reason.SUPPLY_GUARD)
    hours = rig.run(HOUR / 2).store.hours(START, START + DAY)
    assert rig.controller.ledger.total.hours == len(hours) == then["compared"]["hours"] + 1  # the hour that was open
    assert not rig.controller.journal.damage
    rig.store.close()
    assert all(before[table] and before[table] <= kept for table, kept in rows(tmp_path).items())
