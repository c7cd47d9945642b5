"""Run a model through EPANET's own Python wrapper, with none of pumpd's code."""

import os
import warnings
from dataclasses import dataclass, field

import numpy as np
from epanet import toolkit as en

M3S_PER_FLOW = {
    "CFS": 0.0283168,
    "GPM": 6.30902e-5,
    "MGD": 0.0438126,
    "IMGD": 0.0526168,
    "AFD": 0.0142764,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1 / 86.4,
    "CMH": 1 / 3600,
    "CMD": 1 / 86_400,
    "CMS": 1.0,
}
_CUT_OFF = -100  # a head so far below a junction means that EPANET forces its demand through closed links


@dataclass
class Run:
    """From the moment at which counting began."""

    cost: float = 0.0
    kwh: float = 0.0
    wanted_m3: float = 0.0
    delivered_m3: float = 0.0
    times: list[int] = field(default_factory=list)
    levels: dict[str, list[float]] = field(default_factory=dict)
    inflows: list[dict[str, float]] = field(default_factory=list)  # by tank
    speeds: list[dict[str, float]] = field(default_factory=list)  # by pump
    lowest: dict[str, float] = field(default_factory=dict)  # pressure, by customer
    stalled: bool = False  # at first, a constant-power pump is on and EPANET has shut it

    def levels_at(self, tank, seconds):
        return np.interp(seconds, self.times, self.levels[tank])


class Model:
    def __init__(self, path):
        self.project = p = en.createproject()
        en.open(p, str(path), os.devnull, "")
        nodes, links = (range(1, en.getcount(p, count) + 1) for count in (en.NODECOUNT, en.LINKCOUNT))
        self.tanks = {en.getnodeid(p, i): i for i in nodes if en.getnodetype(p, i) == en.TANK}
        self.pumps = {en.getlinkid(p, i): i for i in links if en.getlinktype(p, i) == en.PUMP}
        junctions = (i for i in nodes if en.getnodetype(p, i) == en.JUNCTION)
        self.customers = {en.getnodeid(p, i): i for i in junctions if en.getbasedemand(p, i, 1) > 0}
        self._m3s = list(M3S_PER_FLOW.values())[en.getflowunits(p)]

    def run(self, begin=0, before_step=lambda time: None):
        """The whole duration, counted from `begin`. `before_step` may change the model before each solution."""
        p, run = self.project, Run()
        en.openH(p)
        en.initH(p, en.NOSAVE)
        time, duration = 0, en.gettimeparam(p, en.DURATION)
        with warnings.catch_warnings(action="ignore"):
            while True:
                before_step(time)
                en.runH(p)
                if time >= begin:
                    self._note_levels(run, time - begin)
                if time >= duration:
                    break
                rates = self._rates(run, time) if time >= begin else (0, 0, 0, 0)
                step = en.nextH(p)
                cost, kwh, wanted, delivered = (rate * step for rate in rates)
                run.cost, run.kwh = run.cost + cost / 3600, run.kwh + kwh / 3600
                run.wanted_m3, run.delivered_m3 = run.wanted_m3 + wanted, run.delivered_m3 + delivered
                time += step
        en.deleteproject(p)
        return run

    def _above_ground(self, node):
        return en.getnodevalue(self.project, node, en.HEAD) - en.getnodevalue(self.project, node, en.ELEVATION)

    def _note_levels(self, run, seconds):
        p = self.project
        if not run.times:
            powered = (i for i in self.pumps.values() if not en.getlinkvalue(p, i, en.PUMP_HCURVE))
            run.stalled = any(en.getlinkvalue(p, i, en.PUMP_STATE) < en.PUMP_CLOSED for i in powered)
        run.inflows.append({name: en.getnodevalue(p, i, en.DEMAND) for name, i in self.tanks.items()})
        run.speeds.append({name: en.getlinkvalue(p, i, en.SETTING) for name, i in self.pumps.items()})
        run.times.append(seconds)
        for name, i in self.tanks.items():
            run.levels.setdefault(name, []).append(self._above_ground(i))

    def _rates(self, run, time):
        p, wanted, delivered = self.project, 0.0, 0.0
        for name, i in self.customers.items():
            run.lowest[name] = min(run.lowest.get(name, np.inf), en.getnodevalue(p, i, en.PRESSURE))
            wanted += en.getnodevalue(p, i, en.FULLDEMAND)
            delivered += en.getnodevalue(p, i, en.DEMANDFLOW) * (self._above_ground(i) > _CUT_OFF)
        power = {i: en.getlinkvalue(p, i, en.ENERGY) for i in self.pumps.values()}
        cost = sum(kw * self._price(i, time) for i, kw in power.items())
        return cost, sum(power.values()), wanted * self._m3s, delivered * self._m3s

    def _price(self, pump, time):
        p = self.project
        price = en.getlinkvalue(p, pump, en.PUMP_ECOST) or en.getoption(p, en.GLOBALPRICE)
        pattern = int(en.getlinkvalue(p, pump, en.PUMP_EPAT) or en.getoption(p, en.GLOBALPATTERN))
        period = (time + en.gettimeparam(p, en.PATTERNSTART)) // en.gettimeparam(p, en.PATTERNSTEP)
        return price * en.getpatternvalue(p, pattern, period % en.getpatternlen(p, pattern) + 1) if pattern else price
