"""What outlives a crash, a full disk and a damaged file."""

import subprocess
import sys

import pytest

from adapters.store.sqlite import FILE_NAME, SqliteStore
from controller.operator import commands
from controller.operator.status import AlarmCode, State
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from tests.controller.rig import MINUTE, START, Rig
from tests.paths import ROOT


def test_after_kill_9_in_the_middle_of_a_write_the_start_counts_and_the_run_is_kept(tmp_path):
    command = [sys.executable, "-m", "tests.controller.doomed", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as doomed:
        try:
            started = float(doomed.stdout.readline())
            with pytest.raises(InputError, match="another pumpd is using"):
                SqliteStore(tmp_path)
        finally:
            doomed.kill()
    rig = Rig(store=SqliteStore(tmp_path), pump_defaults={"max_starts": 1})
    rig.plant.advance_to(started)
    for beat in (1, 2, 3):
        rig.plant.write_heartbeat(beat)
    for pump in rig.plant.setpoints:
        rig.plant.write_setpoint(pump, 1)
    rig.restart(down_for=5)
    assert "pmp2" in rig.run(9 * MINUTE).running
    assert rig.controller.safety.state is State.IN_CHARGE and rig.controller.status().links["pmp6"].held
    assert "pmp2" not in rig.run(2 * MINUTE).running
    assert "pmp2" not in rig.wish(pmp2=1).run(15 * MINUTE).running
    assert rig.said("Starting pmp2, to ") and not rig.alarms


def test_a_crash_before_any_poll_of_a_start_and_stop_breaks_no_limit():
    for polls in (1, 2, 3):
        rig = Rig(pump_defaults={"min_run": "3min", "min_rest": "3min", "max_starts": 1}).run(60)
        for wish in (1, 0, 1):
            rig.search.wish["pmp2"] = wish
            rig.controller.replan()
            rig.run(5 * polls).restart(down_for=1)
            rig.run(2 * MINUTE)
        assert len(rig.run(5 * MINUTE).plant.log.starts("pmp2")) == 1
        assert not rig.breaches()


def test_a_restart_takes_up_the_orders_the_plan_the_elite_and_the_account(rig):
    rig.controller.command(commands.BookOutage("pmp2", START + HOUR, START + DAY))
    rig.run(10 * MINUTE).controller.command(commands.Pause())
    before = rig.run(10).controller.status()
    rig.restart()
    after = rig.controller.status()
    assert (after.outages, after.plan, after.totals) == (before.outages, before.plan, before.totals)
    assert after.totals.cost > 0 and after.history == before.history
    assert rig.run(30).controller.safety.state is State.PAUSED
    assert rig.search.requests[-1].elite == b"the elite"


def test_after_a_long_absence_assumed_starts_are_kept_apart_from_seen_ones(rig):
    rig.restart(down_for=4 * HOUR)
    assert "pmp2" in rig.wish(pmp2=0).run(9 * MINUTE).running  # the PLC started it, nobody knows when
    assert "pmp2" not in rig.run(10 * MINUTE).running and not rig.alarms
    assert "pmp2" in rig.wish(pmp2=1).run(2 * MINUTE).running
    pump = rig.controller.status().links["pmp2"]
    assert (pump.starts, pump.assumed_starts) == (2, 4) and not rig.alarms


def test_a_full_disk_is_an_alarm_and_control_goes_on_and_nothing_is_lost(tmp_path):
    rig = Rig(store=SqliteStore(tmp_path)).run(60)
    database = rig.store._connection
    database.execute("PRAGMA max_page_count = 1")  # SQLite then fails as it does on a full disk
    for _ in range(5):
        rig.wish(pmp2=1)
    assert rig.alarms == {AlarmCode.STORE_FAILED}
    assert "pmp2" in rig.running and rig.controller.safety.state is State.IN_CHARGE
    database.execute("PRAGMA max_page_count = 100000")
    assert not rig.run(30).alarms
    assert rig.said("disk is full") and rig.said("Starting pmp2") and len(rig.said("The new plan")) == 6


@pytest.mark.parametrize("damage", [lambda body: b"", lambda body: b"rubbish" * 99, lambda body: body[:9000]])
def test_a_damaged_file_is_an_alarm_is_kept_and_makes_the_gate_careful(tmp_path, damage):
    rig = Rig(store=SqliteStore(tmp_path)).run(60).wish(pmp2=1)
    rig.store.close()
    damaged = damage((tmp_path / FILE_NAME).read_bytes())
    (tmp_path / FILE_NAME).write_bytes(damaged)
    rig.store = SqliteStore(tmp_path)
    rig.restart()
    assert "pmp2" in rig.wish(pmp2=0).run(8 * MINUTE).running
    assert rig.alarms == {AlarmCode.STATE_LOST} and rig.controller.safety.state is State.IN_CHARGE
    assert (tmp_path / "damaged-1.sqlite").read_bytes() == damaged


def test_a_file_that_is_deleted_in_service_is_made_anew_with_the_starts(tmp_path):
    rig = Rig(store=SqliteStore(tmp_path)).run(60).wish(pmp2=1)
    for file in tmp_path.glob(f"{FILE_NAME}*"):
        file.unlink()
    assert rig.run(2 * MINUTE).alarms == {AlarmCode.STATE_LOST}
    rig.restart()
    assert rig.controller.status().links["pmp2"].starts == 1


def test_a_command_that_could_not_be_stored_is_obeyed_and_says_so(tmp_path):
    rig = Rig(store=SqliteStore(tmp_path)).run(60)
    rig.store._connection.execute("PRAGMA query_only = ON")
    assert "NOT STORED" in rig.controller.command(commands.Pause())
    assert "NOT STORED" not in rig.controller.command(commands.Replan())  # it would not outlast a restart anyway
    assert rig.run(30).controller.safety.state is State.PAUSED
    rig.store._connection.execute("PRAGMA query_only = OFF")
    rig.run(30).restart()
    assert rig.controller.orders.paused and "NOT STORED" not in rig.controller.command(commands.Resume())
