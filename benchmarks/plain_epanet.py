"""Run a model in EPANET as it stands, and see who gets water and at what cost, with none of the planner's code."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en

DAY, STEP = 86_400, 60
M3S_PER_FLOW = (
    0.0283168,
    6.30902e-5,
    0.0438126,
    0.0526168,
    0.0142764,
    1e-3,
    1e-3 / 60,
    1e3 / DAY,
    1 / 3600,
    1 / DAY,
    1,
)
BELOW_ZERO = -0.01  # a head below a junction, in the model's unit of length, that is more than EPANET's own error
UNMET_SHARE = 1e-3
DRIER = 0.02  # of its day's water: a customer that both runs fail must lose this much more to count
MOST_STEPS = 30_000  # a full or empty tank can make EPANET crawl in steps of a second


@dataclass
class Day:
    cost: float = 0.0
    kwh: float = 0.0
    wanted_m3: float = 0.0
    delivered_m3: float = 0.0  # to customers that are connected
    unmet_share: dict[str, float] = field(default_factory=dict)  # of a customer's water, where there is any
    disconnected: set[str] = field(default_factory=set)
    short: set[str] = field(default_factory=set)  # negative pressure or unmet demand
    seconds: int = 0  # less than a day if EPANET crawled

    def cut_off(self, before: "Day") -> set[str]:
        """The customers who fare worse than `before`."""
        drier = {name for name, share in self.unmet_share.items() if share > before.unmet_share.get(name, 0) + DRIER}
        return (self.disconnected - before.disconnected) | (self.short - before.short - before.disconnected) | drier


def run_day(text: str) -> Day:
    """The first 24 h at one-minute steps. Steps that do not balance count for energy and water, but fail nobody."""
    project = Project(text)
    for parameter, seconds in ((en.DURATION, DAY), (en.HYDSTEP, STEP)):
        project.call("settimeparam", parameter, seconds)
    project.call("setoption", en.TRIALS, max(project.real("getoption", en.TRIALS), 400.0))
    project.call("setoption", en.UNBALANCED, 10.0)
    nodes, links = project.indices(en.NODECOUNT), project.indices(en.LINKCOUNT)
    junction = np.array([project.integer("getnodetype", node) == en.JUNCTION for node in nodes])
    ends = np.array([project.get("getlinknodes", link, kinds="ii") for link in links]) - 1
    prices = {link: _prices(project, link) for link in links if project.integer("getlinktype", link) == en.PUMP}
    pattern_start, pattern_step = (project.long("gettimeparam", code) for code in (en.PATTERNSTART, en.PATTERNSTEP))
    m3s, ground = M3S_PER_FLOW[project.integer("getflowunits")], _values(project, "node", en.ELEVATION, len(nodes))
    day, parts, disconnected, short = Day(), {}, np.zeros(len(nodes), bool), np.zeros(len(nodes), bool)
    wanted_m3, delivered_m3 = np.zeros(len(nodes)), np.zeros(len(nodes))
    project.call("openH")
    project.call("initH", en.FRESH_START)
    for _ in range(MOST_STEPS):
        balanced = _solve(project)
        wanted, got, head = (
            _values(project, "node", code, len(nodes)) for code in (en.FULLDEMAND, en.DEMANDFLOW, en.HEAD)
        )
        is_open = _values(project, "link", en.STATUS, len(links)) > 0
        if (key := is_open.tobytes()) not in parts:
            graph = coo_array((np.ones(is_open.sum()), ends[is_open].T), shape=(len(nodes), len(nodes)))
            parts[key] = connected_components(graph, directed=False)[1]
        fed, wants = np.isin(parts[key], parts[key][~junction | (wanted < 0)]), junction & (wanted > 0)
        if balanced:
            disconnected |= wants & ~fed
            short |= wants & fed & ((head - ground < BELOW_ZERO) | (got < wanted * (1 - UNMET_SHARE)))
        power = {pump: project.link(pump, en.ENERGY) for pump in prices}
        seconds = min(project.long("nextH") or DAY, DAY - day.seconds)
        period = (day.seconds + pattern_start) // pattern_step
        day.kwh += sum(power.values()) * seconds / 3600
        day.cost += sum(kw * prices[pump][period % len(prices[pump])] for pump, kw in power.items()) * seconds / 3600
        wanted_m3 += np.where(wants, wanted, 0) * m3s * seconds
        delivered_m3 += np.where(wants & fed, got, 0) * m3s * seconds
        day.seconds += seconds
        if day.seconds >= DAY:
            break
    day.disconnected, day.short = (
        {project.name("getnodeid", int(node) + 1) for node in np.flatnonzero(failed)}
        for failed in (disconnected, short)
    )
    day.wanted_m3, day.delivered_m3 = float(wanted_m3.sum()), float(delivered_m3.sum())
    for node in np.flatnonzero(delivered_m3 < wanted_m3):
        day.unmet_share[project.name("getnodeid", int(node) + 1)] = 1 - delivered_m3[node] / wanted_m3[node]
    project.close()
    return day


def _solve(project: Project) -> bool:
    """Whether the hydraulics balance, with damping if they do not without."""
    own_damping = project.real("getoption", en.DAMPLIMIT)
    for damping in (own_damping, 0.1):
        project.call("setoption", en.DAMPLIMIT, damping)
        project.long("runH")
        if balanced := project.real("getstatistic", en.RELATIVEERROR) <= project.real("getoption", en.ACCURACY):
            break
    project.call("setoption", en.DAMPLIMIT, own_damping)
    return balanced


def _values(project: Project, kind: str, code: int, count: int) -> np.ndarray:
    values = np.zeros(count)
    project.call(f"get{kind}values", code, np.ctypeslib.as_ctypes(values))
    return values


def _prices(project: Project, pump: int) -> list[float]:
    price = project.link(pump, en.PUMP_ECOST) or project.real("getoption", en.GLOBALPRICE)
    pattern = project.link(pump, en.PUMP_EPAT) or project.real("getoption", en.GLOBALPATTERN)
    return [price * factor for factor in project.pattern(int(pattern))]
