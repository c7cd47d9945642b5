import hashlib
import os
from pathlib import Path

import pytest

from controller.operator.status import AlarmCode
from tests.adapters.daemon.bare import START, bare_daemon

SITE = """
[tanks.t5]
min = 0.5
[tariff]
file = "prices.csv"
price = 0.5
"""


def write_prices(folder, price, name="prices.csv"):
    rows = "".join(f"2026-01-05T{hour:02}:00Z,{price}\n" for hour in range(24))
    (folder / name).write_text("time,price\n" + rows)


@pytest.fixture
def daemon(make_site, tmp_path):
    write_prices(tmp_path, 0.1)
    return bare_daemon(make_site(SITE))


async def alarms_after(daemon, looks=2):
    for _ in range(looks):
        await daemon.watch.look()
    return [alarm.message for alarm in daemon.controller.status().alarms if alarm.code is AlarmCode.SITE_FILE]


def floor(daemon):
    return daemon.controller.status().tanks["t5"].min


def price(daemon):
    return daemon.controller.config.system.pricing.rates([START]).price[0, 0]


async def test_a_changed_limit_is_taken_up_once_the_file_has_stopped_changing(daemon, write_site):
    write_site(SITE.replace("min = 0.5", "min = 1.25"))
    assert await alarms_after(daemon, looks=1) == []
    assert floor(daemon) == 0.5
    assert await alarms_after(daemon, looks=1) == []
    assert floor(daemon) == 1.25


async def test_new_prices_are_taken_up(daemon, tmp_path):
    write_prices(tmp_path, 0.25)
    assert await alarms_after(daemon) == []
    assert price(daemon) == 0.25


async def test_a_bad_edit_raises_an_alarm_and_keeps_the_old_limits_until_it_is_mended(daemon, write_site):
    write_site(SITE.replace("min = 0.5", "mim = 1.0"))
    (alarm,) = await alarms_after(daemon)
    assert "tanks.t5.mim" in alarm
    assert floor(daemon) == 0.5

    write_site(SITE.replace("min = 0.5", "min = 1"))
    assert await alarms_after(daemon) == []
    assert floor(daemon) == 1.0


async def test_a_price_file_that_vanishes_raises_an_alarm_and_keeps_the_old_prices(daemon, tmp_path):
    (tmp_path / "prices.csv").unlink()
    (alarm,) = await alarms_after(daemon)
    assert "prices.csv" in alarm
    assert price(daemon) == 0.1


async def test_a_file_that_is_named_before_it_exists_is_found_later(daemon, write_site, tmp_path):
    write_site(SITE.replace("prices.csv", "tomorrow.csv"))
    assert await alarms_after(daemon)
    write_prices(tmp_path, 0.3, "tomorrow.csv")
    assert await alarms_after(daemon, looks=30) == []
    assert price(daemon) == 0.3


@pytest.mark.parametrize(
    "edit",
    ['[http]\nlisten = "127.0.0.1:1"', '[tanks.t6]\nlevel_tag = "ns=2;s=T6"', "[pumps.pmp1]\nschedule = false"],
)
async def test_a_change_that_needs_a_restart_says_so(daemon, write_site, edit):
    write_site(SITE + edit)
    (alarm,) = await alarms_after(daemon)
    assert "restart pumpd" in alarm.lower()


async def journalled(daemon):
    """What the next edit adds to the journal."""
    decisions = daemon.controller.journal.decisions
    decisions.clear()
    await alarms_after(daemon)
    return {entry.subject: entry.message for entry in decisions if entry.kind == "site"}


async def test_an_edit_is_journalled_key_by_key_with_old_and_new_values(make_site, write_site):
    daemon = bare_daemon(make_site('[tanks.t6]\nmin = "20%"\n[pump_defaults]\nmin_rest = "30min"\nmin_run = "1h"'))
    write_site('[tanks.t6]\nmin = 0.2\n[pump_defaults]\nMIN_RUN = "1h"\n[[pressure]]\nnodes = ["n5", "n6"]\nmin = 20')
    assert await journalled(daemon) == {
        "tanks.t6.min": 'site.toml: tanks.t6.min changed from "20%" to 0.2, '
        "which moves the floor of t6 from 2 m to 0.2 m.",
        "pump_defaults.min_rest": 'site.toml: pump_defaults.min_rest was removed; it was "30min".',
        "pressure[1].nodes": 'site.toml: pressure[1].nodes was added, as ["n5", "n6"].',
        "pressure[1].min": "site.toml: pressure[1].min was added, as 20.",
    }


async def test_a_refused_edit_is_journalled_only_once_it_is_taken_up(daemon, write_site):
    write_site(SITE.replace("min = 0.5", "min = 0.75\nmim = 1"))
    assert await journalled(daemon) == {}
    write_site(SITE.replace("min = 0.5", "min = 1"))
    assert "from 0.5 to 1" in (await journalled(daemon))["tanks.t5.min"]


async def test_a_named_file_is_journalled_when_its_content_changes_and_not_when_it_is_only_saved(daemon, tmp_path):
    write_prices(tmp_path, 0.1)
    assert await journalled(daemon) == {}
    write_prices(tmp_path, 0.25)
    digest = hashlib.sha256((tmp_path / "prices.csv").read_bytes()).hexdigest()
    ((key, message),) = (await journalled(daemon)).items()
    assert key == "tariff.file" and "prices.csv changed" in message and digest[:12] in message


async def test_credentials_are_journalled_without_their_secrets(make_site, write_site, tmp_path):
    link = '[opcua]\nurl = "opc.tcp://plc.invalid:4840"\npassword_file = "password"\ntrusted_dir = "trusted"\n'
    (tmp_path / "password").write_text("hunter2")
    (tmp_path / "trusted/crl").mkdir(parents=True)
    daemon = bare_daemon(make_site(link))
    (tmp_path / "password").write_text("hunter3")
    assert await journalled(daemon) == {"opcua.password_file": "The file that opcua.password_file names changed."}
    (tmp_path / "trusted/crl/root.crl").write_text("a list")
    assert "root.crl was added" in (await journalled(daemon))["opcua.trusted_dir"]
    write_site(link + '[http]\ntoken_file = "a-token-pasted-by-mistake"')
    assert await journalled(daemon) == {"http.token_file": "site.toml: http.token_file was added."}


async def test_a_price_file_that_has_run_out_is_an_alarm_and_a_log_line_until_it_is_renewed(daemon, tmp_path, caplog):
    async def messages():
        await daemon.controller.poll()
        return [alarm.message for alarm in daemon.controller.status().alarms if alarm.code == "prices_ran_out"]

    assert not await messages()
    await daemon.clock.sleep(17 * 3600)
    (message,) = await messages()
    assert "prices.csv has nothing for Tue 06 Jan 00:00" in message and message in caplog.text
    prices = tmp_path / "prices.csv"
    prices.write_text(prices.read_text().replace("01-05", "01-06"))
    await alarms_after(daemon)
    assert not await messages()


async def test_an_edit_of_equal_length_is_noticed_where_ctime_is_the_time_of_creation(make_site, tmp_path, monkeypatch):
    stat = Path.stat

    def stat_as_on_windows(path, **options):
        found = stat(path, **options)
        return os.stat_result(tuple(found), {"st_mtime_ns": found.st_mtime_ns, "st_ctime_ns": 0})

    monkeypatch.setattr(Path, "stat", stat_as_on_windows)
    write_prices(tmp_path, 0.1)
    os.utime(tmp_path / "prices.csv", (START, START))
    daemon = bare_daemon(make_site(SITE))
    write_prices(tmp_path, 0.2)
    await alarms_after(daemon)
    assert price(daemon) == 0.2
