"""Hours of supply in `check`, and what `init` suggests."""

import math
import re
import shutil

import pytest

from adapters.inputs.site.load import load_site
from optimizer.system.clock import HOUR
from tests.paths import MODELS

PEAK_M3H, TOWER_M2 = 0.020 * HOUR * 1.6, math.pi * 6**2


def checked(pumpd, folder, tables):
    shutil.copy(MODELS / "hill.inp", folder)
    (folder / "site.toml").write_text(f"{(MODELS / 'hill.toml').read_text()}\n{tables}")
    printed = pumpd("check", folder / "site.toml").out
    return next(line for line in printed.splitlines() if line.startswith("W ")).split()[1:], printed


def test_check_gives_the_hours_at_the_floor_beside_those_under_the_own_controls(pumpd, tmp_path):
    (reserve, allowed, own), _ = checked(pumpd, tmp_path, "")
    assert reserve == "none" and float(allowed) == pytest.approx(TOWER_M2 / PEAK_M3H, abs=0.06)
    assert 3 * TOWER_M2 / PEAK_M3H < float(own) < 5


@pytest.mark.parametrize(("hours", "is_kept"), [(4, True), (8, False)])
def test_check_says_whether_a_tank_can_hold_its_reserve(pumpd, tmp_path, hours, is_kept):
    (_, allowed, _), printed = checked(pumpd, tmp_path, f'[tanks.W]\nreserve = "{hours}h"')
    assert (float(allowed) >= hours) == is_kept == ("shorten tanks.W.reserve" not in printed)


def test_init_refills_when_it_is_cheapest_and_suggests_a_reserve_and_one_start_cost_for_a_station(pumpd, write_site):
    site = write_site()
    pumpd("init", site.with_name("van_zyl.inp"), "--out", site, "--force")
    site.write_text(re.sub(r"(?m)^# (?=reserve|start_cost)", "", site.read_text()))
    system = load_site(site).system
    assert (system.refill, system.tanks["t5"].reserve) == ("cheapest", 4 * HOUR)
    assert [pump.start_cost for pump in system.pumps.values()] == [3.1, 3.1, 0.6]
