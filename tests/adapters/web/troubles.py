"""The real controller in trouble, behind the real HTTP server. Plant time moves only when a test moves it."""

import contextlib

from adapters.simulation.plant.faults import Fault
from adapters.web.access import AccessControl
from adapters.web.server import serving
from controller.safety.guard import Danger
from optimizer.system.plan import Limit, Violation
from tests.adapters.daemon.support import TOKEN
from tests.controller.closed_zone import ClosedRig, closed_site
from tests.controller.rig import MINUTE, START, Rig


class Station(Rig):
    """Stands in for the daemon."""

    healthy = True

    def __init__(self, **options):
        super().__init__(**options)
        self.search.pid = None

    def command(self, command, who):
        return self.controller.command(command, who)

    async def advance(self, seconds):
        await self.run_until(self.plant.now + seconds)
        return self

    async def until(self, happened):
        for _ in range(120):
            if happened(self.controller.status()):
                return self
            await self.advance(MINUTE)
        raise AssertionError("it never happened")

    @contextlib.asynccontextmanager
    async def served(self):
        async with serving("127.0.0.1:0", self, AccessControl(TOKEN, self.clock.monotonic)) as url:
            yield url


class ClosedStation(Station, ClosedRig):
    """With no tank, a pressure sensor, and one pump measured."""

    def __init__(self):
        super().__init__(site=closed_site(pumps={"duty": {"flow_tag": "ns=2;s=FT", "power_tag": "ns=2;s=JT"}}))


async def source_pumps_tripped():
    station = await Station(planner=True, pressure=[{"nodes": "customers", "min": 20}]).advance(MINUTE)
    for pump in ("pmp1", "pmp2"):
        station.plant.set_fault(Fault.TRIP, pump)
    return await station.advance(MINUTE)


async def pump_locked_out():
    station = Station(pump_defaults={"max_starts": 6, "min_rest": "1min"})
    station.plant.set_fault(Fault.FAIL_TO_START, "pmp2")
    station.search.wish["pmp2"] = 1
    return await station.until(lambda status: status.links["pmp2"].locked_out)


async def risk_that_passed_unseen():
    station = Station()
    for violations in ((Violation(Limit.TANK_MIN, "t5", START, 0.5, "Tank t5 falls to 0.50 m."),), ()):
        station.search.violations = violations
        station.controller.replan()
        await station.advance(MINUTE)
    return station


async def level_jumped():
    station = await Station(levels={"t6": 3.0}).advance(MINUTE)
    station.plant.set_fault(Fault.SENSOR_JUMP, "t6")
    return await station.until(lambda status: status.state == "handed_back")


async def guard_latched():
    """As after a third trip, with t5 yet to recover."""
    station = await Station(levels={"t5": 1.1}).advance(MINUTE)
    for _ in range(3):
        station.controller.safety.guard.trip({"t5": Danger.LOW}, in_charge_of=["t5"], now=station.clock.now())
    return await station.advance(MINUTE)
