"""The real controller on the simulated plant, with a search whose answers a test dictates."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import adapters.simulation.demo
from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.loop import ClosedLoop, InProcessSearch
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from controller.planning.search import Failed, Found
from optimizer.epanet.reader import read_network
from optimizer.planner import Planner
from optimizer.system.plan import Limit, Plan

MINUTE = 60
MODEL = Path(adapters.simulation.demo.__file__).with_name("van_zyl.inp")
NETWORK = read_network(MODEL.read_text().replace("[END]", "[STATUS]\npmp2 Closed\n[END]"), MODEL.name)
START = datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp()
SITE = {
    "network": {"file": "van_zyl.inp", "timezone": "Europe/London"},
    "planning": {"check_step": "15min"},
    "pump_defaults": {"max_starts": 3, "min_run": "10min", "min_rest": "10min"},
    # At these levels, local control leaves pmp1 and pmp6 running and pmp2 at rest.
    "tanks": {"t5": {"min": 1, "max": 4.95, "initial": 3.8}, "t6": {"min": 2, "max": 9.9, "initial": 8.0}},
    "control": {"mode": "auto", "poll": "10s"},
}


def build(**tables):
    merged = tables | {name: SITE[name] | tables.get(name, {}) for name in SITE}
    return build_site(merged, MODEL, NETWORK)


class Script:
    """Plans `wish[pump]`, a speed or a function of the moment, with the levels that EPANET gives for it."""

    def __init__(self, system):
        self.wish = {"pmp1": 1, "pmp2": 0, "pmp6": 1}
        self.violations = ()
        self.manner = "works"  # or "slow", "hangs" or "crashes"
        self.requests, self.kills, self.result = [], 0, None
        self._planner = Planner(system, threads=1)

    def plan(self):
        situation = self.requests[-1].situation
        start = situation.now // 900 * 900
        slots = [start + 900 * slot for slot in range(96)]
        pumps = {p: tuple(float(w(at) if callable(w) else w) for at in slots) for p, w in self.wish.items()}
        checked = self._planner.replay(situation, Plan(start, situation.now, 900, pumps, {}, 0, 0))
        return replace(checked, violations=self.violations)

    def start(self, request):
        self.requests.append(request)
        self.result = Failed("it crashed") if self.manner == "crashes" else None
        if self.manner == "works":
            self.result = Found(self.plan(), final=True, elite=b"the elite")

    def poll(self):
        result, self.result = self.result, None
        return result

    def overdue(self):
        return self.manner == "hangs"

    def kill(self):
        self.kills += 1
        self.result = None


class Rig(ClosedLoop):
    """A scripted plan reaches the gate unrehearsed, unless `rehearse`, since these tests are of the last defence."""

    def __init__(
        self, start=START, store=None, planner=False, disturbances=None, levels=None, rehearse=False, **tables
    ):
        self._rehearse = rehearse or planner
        self.site = site = build(**tables)
        settings = replace(build_settings(site), time_limit=None, evaluations=3000)
        search = InProcessSearch(site.system, start, threads=1) if planner else Script(site.system)
        plant = SimulatedPlant(site, start, disturbances, levels=levels)
        super().__init__(plant, settings, store or SqliteStore(None), search)

    def restart(self, down_for=0.0):
        super().restart(down_for)
        if not self._rehearse:
            self.controller.safety.execution.objection = lambda *_: None

    def run(self, seconds):
        asyncio.run(self.run_until(self.plant.now + seconds))
        return self

    def wish(self, **pumps):
        self.search.wish |= pumps
        self.controller.replan()
        return self.run(30)

    @property
    def state(self):
        return self.controller.safety.state, self.controller.safety.reason

    @property
    def alarms(self):
        return {alarm.code for alarm in self.controller.journal.alarms.standing if alarm.active}

    @property
    def running(self):
        return {pump for pump, speed in self.plant.speeds.items() if speed}

    @property
    def searches(self):
        return self.controller.status().search.started

    def said(self, words):
        return [decision for decision in self.store.decisions(10_000) if words in decision.message]

    def breaches(self):
        """Of the switching limits, by pumpd, as the plant recorded it."""
        limits = (Limit.MIN_RUN, Limit.MIN_REST, Limit.MAX_STARTS)
        return [breach.message for breach in audit(self.plant.log, [Cause.PUMPD]) if breach.limit in limits]


def restless(moment):
    """A wish that changes at every slot."""
    return moment // 900 % 2
