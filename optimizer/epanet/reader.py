"""Read a model through EPANET itself, so that pumpd accepts every file that EPANET does."""

import math

from optimizer.epanet.commands import read_controls
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import DAY
from optimizer.system.network import Link, Network, Pump, Tank, Units

_FOOT = 0.3048
_FLOW_UNITS = (  # in the order of EPANET's codes; the first five come with feet
    ("cfs", 0.0283168),
    ("gpm", 6.30902e-5),
    ("mgd", 0.0438126),
    ("imgd", 0.0526168),
    ("afd", 0.0142764),
    ("L/s", 1e-3),
    ("L/min", 1e-3 / 60),
    ("ML/d", 1e3 / DAY),
    ("m3/h", 1 / 3600),
    ("m3/d", 1 / DAY),
    ("m3/s", 1.0),
)
_PRESSURE_UNITS = ("psi", "kPa", "m", "bar", "ft")
_LONGEST_CYCLE_DAYS = 7


def read_network(text: str, name: str) -> Network:
    """Read a model from its text. Raises InputError, naming the line, if EPANET refuses it."""
    project = Project(text, name)
    units = _units(project)
    nodes = {project.name("getnodeid", i): i for i in project.indices(en.NODECOUNT)}
    kinds = {node: project.integer("getnodetype", i) for node, i in nodes.items()}
    links = _links(project)
    controls = read_controls(project, links)
    demand_model, _, required_pressure, _ = project.get("getdemandmodel", kinds="iddd")
    network = Network(
        name=name,
        text=text,
        units=units,
        nodes=nodes,
        links=links,
        tanks={node: _tank(project, i, units) for node, i in nodes.items() if kinds[node] == en.TANK},
        pumps={key: _pump(project, link.index) for key, link in links.items() if link.kind == en.PUMP},
        reservoirs=tuple(node for node in nodes if kinds[node] == en.RESERVOIR),
        customers=tuple(node for node, i in nodes.items() if kinds[node] == en.JUNCTION and _draws(project, i)),
        start_clock=project.long("gettimeparam", en.STARTTIME),
        pattern_step=project.long("gettimeparam", en.PATTERNSTEP),
        pattern_start=project.long("gettimeparam", en.PATTERNSTART),
        cycle_days=_cycle_days(project, controls.last_time),
        demand_charge=project.real("getoption", en.DEMANDCHARGE),
        controls=controls,
        required_pressure=required_pressure if demand_model == en.PDA else 0.0,
    )
    project.close()
    return network


def _units(project: Project) -> Units:
    code = project.integer("getflowunits")
    flow, m3s = _FLOW_UNITS[code]
    pressure = _PRESSURE_UNITS[int(project.real("getoption", en.PRESS_UNITS))]
    return Units(flow, "ft", pressure, m3s, _FOOT) if code < 5 else Units(flow, "m", pressure, m3s, 1.0)


def _draws(project: Project, node: int) -> bool:
    categories = project.integer("getnumdemands", node)
    return any(project.real("getbasedemand", node, k + 1) > 0 for k in range(categories))


def _links(project: Project) -> dict[str, Link]:
    columns = map(project.links, (en.LENGTH, en.DIAMETER, en.INITSTATUS, en.INITSETTING))
    return {
        project.name("getlinkid", index): Link(
            index=index,
            kind=project.integer("getlinktype", index),
            ends=project.get("getlinknodes", index, kinds="ii"),
            length=length,
            diameter=diameter,
            open=status > 0,
            setting=setting,
        )
        for index, (length, diameter, status, setting) in enumerate(zip(*columns, strict=True), 1)
    }


def _tank(project: Project, index: int, units: Units) -> Tank:
    def level(code: int) -> float:
        return round(project.node(index, code), 9)  # EPANET converts to feet and back

    bottom, top = level(en.MINLEVEL), level(en.MAXLEVEL)
    points = project.curve(int(project.node(index, en.VOLCURVE))) or (
        (bottom, project.node(index, en.MINVOLUME)),
        (top, project.node(index, en.MAXVOLUME)),
    )
    return Tank(
        index=index,
        elevation=project.node(index, en.ELEVATION),
        bottom=bottom,
        top=top,
        initial=level(en.TANKLEVEL),
        curve_levels=tuple(x for x, _ in points),
        curve_m3=tuple(y * units.metres_per_length**3 for _, y in points),
    )


def _pump(project: Project, index: int) -> Pump:
    price = project.link(index, en.PUMP_ECOST) or project.real("getoption", en.GLOBALPRICE)
    pattern = int(project.link(index, en.PUMP_EPAT) or project.real("getoption", en.GLOBALPATTERN))
    return Pump(
        index=index,
        head_curve=project.curve(int(project.link(index, en.PUMP_HCURVE))),
        efficiency_curve=project.curve(int(project.link(index, en.PUMP_ECURVE))),
        power=project.link(index, en.PUMP_POWER),
        prices=tuple(price * factor for factor in project.pattern(pattern)),
    )


def _cycle_days(project: Project, last_timer: float) -> int:
    """The whole days after which the patterns and the timed controls repeat."""
    step = project.long("gettimeparam", en.PATTERNSTEP)
    patterns = (project.pattern(i) for i in project.indices(en.PATCOUNT))
    spans = [max(1, round(len(values) * step / DAY)) for values in patterns if len(set(values)) > 1]
    return min(math.lcm(*spans, max(1, math.ceil(last_timer / DAY))), _LONGEST_CYCLE_DAYS)
