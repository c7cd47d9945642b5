"""The real controller against the Structured Text of docs/plc.md, with hostile plans, lying tags and lost calls."""

import asyncio
import os
import random

import pytest

from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.store.sqlite import SqliteStore
from controller.cycle import Controller
from controller.operator import commands
from controller.operator.status import State
from controller.planning.search import Found
from optimizer.epanet.reader import read_network
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from tests.controller.rig import START
from tests.paths import MODELS
from tests.plc.works import FLOOR, MAX, POLL, PUMPS, TOP, WATCHDOG, Works

SEEDS = int(os.environ.get("PUMPD_PROPERTY_SEEDS", 6))
SLACK = 0.05 * TOP
STEADY_MODEL = (MODELS / "small-tower.inp").read_text().replace(" dem\n", "\n")
TABLES = {
    "network": {"file": "small-tower.inp"},
    "pump_defaults": {"max_starts": 8, "min_run": "30min", "min_rest": "30min"},
    "tank_defaults": {"min": FLOOR, "max": MAX},
    "control": {"mode": "auto", "poll": f"{POLL}s", "watchdog": f"{WATCHDOG}s"},
    "opcua": {"url": "opc.tcp://127.0.0.1:4840", "stale_after": f"{3 * POLL}s"},
}


class HostileSearch:
    """Its plans run every pump, or none, or any, and claim that the levels will stay where they are."""

    def __init__(self, draw):
        self.draw, self.result = draw, None

    def start(self, request):
        now, chance = request.situation.now, self.draw.choice([0, 0.5, 1])
        pumps = {pump: (float(self.draw.random() < chance),) * 96 for pump in PUMPS}
        tanks = {tank: (level,) * 97 for tank, level in request.situation.levels.items()}
        self.result = Found(Plan(now // 900 * 900, now, 900, pumps, tanks, 0, 0), final=True)

    def poll(self):
        result, self.result = self.result, None
        return result

    def overdue(self):
        return False

    def kill(self):
        self.result = None


def meddle(controller, draw, now):
    pump, tank = draw.choice(list(PUMPS)), draw.choice("RW")
    orders = [commands.HoldLink(pump, True), commands.HoldLink(pump, False), commands.BookOutage(pump, now, now + HOUR)]
    controller.command(draw.choice([*orders, commands.BookOutage(tank, now, now + HOUR), commands.Resume()]))


async def rude_hours(works, controller, draw):
    """Returns for how many polls pumpd was in charge."""
    in_charge, works.rude = 0, True
    for _ in range(4 * HOUR // POLL):
        if draw.random() < 0.01:
            meddle(controller, draw, works.now())
        await controller.poll()
        if controller.safety.state.controls and works.remote:
            in_charge += 1
            assert all(FLOOR - SLACK <= level <= MAX + SLACK for level in works.levels.values()), works.seconds
        works.advance()
        assert all(0 < level < TOP for level in works.levels.values()), works.seconds
    works.rude = False
    return in_charge


async def control_comes_back(works, controller):
    """The operator does what each alarm asks, and no more."""
    for poll in range(3 * HOUR // POLL):
        await controller.poll()
        if controller.safety.state is State.IN_CHARGE and works.remote and not works.lies:
            return True
        works.advance()
        status = controller.status() if poll % 10 == 0 else None
        if status and status.guard.latched:
            controller.command(commands.Reset())
        for tank in (tank for tank in "RW" if status and status.tanks[tank].needs_reset):
            controller.command(commands.Reset(tank))
    return False


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_tank_leaves_its_band_with_pumpd_in_charge_and_control_comes_back(seed):
    draw = random.Random(seed)
    site = build_site(TABLES, MODELS / "site.toml", read_network(STEADY_MODEL, "small-tower.inp"))
    levels = {"R": draw.choice([1.6, 4.2]), "W": draw.uniform(1.6, 4.4)}
    works = Works(draw, START, levels, keeps_band=seed % 3 == 2)
    controller = Controller(site.system, build_settings(site), works, works, SqliteStore(None), HostileSearch(draw))
    controller.safety.execution.objection = lambda *_: None  # so that the plans reach the gate
    assert asyncio.run(rude_hours(works, controller, draw)) > 0
    assert asyncio.run(control_comes_back(works, controller)), controller.status().summary
