"""The simulated plant's PLC and the program of docs/plc.md, side by side through the same beats, writes and faults."""

import random
from datetime import timedelta

import pytest

from adapters.inputs.site.load import build_site, parse_model
from adapters.simulation.plant.faults import Disturbances, Fault, Plc
from adapters.simulation.plant.simulated import SimulatedPlant
from tests.adapters.simulation.plant.sites import SEVEN_AM
from tests.paths import ROOT
from tests.plc.interpreter import Instance, page_units

WATCHDOG = 45
MODEL = ROOT / "tests/models/hill.inp"


class Page:
    """The page's blocks for booster B1, whose motor follows at once."""

    def __init__(self, running):
        names = ("PumpdWatchdog", "LocalControl", "PumpControl")
        self.watchdog, self.local, self.pump = (Instance(page_units(), name) for name in names)
        self.watchdog["Timeout"] = timedelta(seconds=WATCHDOG)
        self.local.values |= {"LevelGood": True, "OnLevel": 3.0, "OffLevel": 3.6}
        self.local.values |= {"LowLevel": 2.35, "HighLevel": 4.15, "Recovery": 0.25}
        self.pump.values |= {"InAuto": True, "Permitted": True, "Running": running, "RestDelay": timedelta()}
        self.watchdog.scan(timedelta())

    def settle(self, now, level):
        self.local["Level"] = level
        for _ in range(2):
            self.watchdog.scan(timedelta(seconds=now))
            self.local.values |= {"InCharge": self.pump["Local"], "Running": self.pump["Running"]}
            self.local.scan(timedelta(seconds=now))
            self.pump.values |= {name: self.watchdog[name] for name in ("Remote", "Beating")}
            self.pump.values |= {name: self.local[name] for name in ("Demand", "OutOfBand")}
            self.pump.scan(timedelta(seconds=now))
            self.pump["Running"] = self.pump["Start"]
        self.pump.scan(timedelta(seconds=now))


def tiny_tower():
    """It crosses its band in a minute or two."""
    text = MODEL.read_text().replace("W 115 4.4 0 5 12 0", "W 115 3.3 0 5 1.2 0").replace("W ABOVE 4.8", "W ABOVE 3.6")
    tables = {"network": {"file": MODEL.name}, "tanks": {"W": {"min": 2.5, "max": 4.0}}}
    site = build_site(tables, MODEL, parse_model(text, MODEL.name))
    return SimulatedPlant(site, SEVEN_AM, Disturbances(demand_bias=-0.4, plc=Plc(WATCHDOG, keeps_band=True)))


@pytest.mark.parametrize("seed", range(2))
def test_the_simulated_plc_does_what_the_page_does(seed):
    plant, draw = tiny_tower(), random.Random(seed)
    page, seen = Page(bool(plant.speeds["B1"])), set()
    for second in range(1500):
        beats_a_second = 0.2 if second % 500 < 300 else 0.02
        if draw.random() < beats_a_second:
            plant.write_heartbeat(plant.heartbeat + 1)
            page.watchdog["Heartbeat"] += 1
        if draw.random() < 0.1:
            run = second // 250 % 2 == 0
            plant.write_setpoint("B1", float(run))
            page.pump["RunTag"] = run
        if second % 700 in (650, 660):
            page.pump["Permitted"] = not page.pump["Permitted"]
            plant.set_fault(Fault.TRIP, "B1", on=not page.pump["Permitted"])
        page.settle(second, plant.levels["W"])
        remote, available = plant.remote, plant.readings().available["B1"]
        plant.advance_to(plant.now + 1)
        readings = plant.readings()
        ours = (remote, bool(readings.running["B1"].value), bool(available.value))
        assert ours == (page.watchdog["Remote"], page.pump["Running"], page.pump["Available"]), second
        page.watchdog.scan(timedelta(seconds=second + 1))
        steady = all(page.watchdog[name] == page.pump[name] for name in ("Remote", "Beating"))
        if steady and readings.available["B1"] == available:  # the plant is a second ahead by now
            assert bool(readings.setpoints["B1"].value) == page.pump["RunTag"], second
        seen.add(ours)
    assert seen >= {(True, True, False), (True, False, False), (False, True, True), (False, False, True)}
