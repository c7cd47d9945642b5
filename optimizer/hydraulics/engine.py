"""EPANET, set up for a system: whole runs of a schedule, and snapshots for the meta-model."""

from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Floats
from optimizer.hydraulics import codes as en
from optimizer.hydraulics import stepping
from optimizer.hydraulics.delivery import lay_mains
from optimizer.hydraulics.demand import ZonePatterns
from optimizer.hydraulics.switches import find_followers, find_switches
from optimizer.hydraulics.takeover import take_over
from optimizer.hydraulics.timeline import limit_rule_step, link_states, open_model, set_clock, set_level, settable_level
from optimizer.layout import Layout
from optimizer.modeltime import HOUR
from optimizer.problem import Problem

TOUCHING_M = 2e-3  # EPANET shuts a tank at either end of its range, so a plan stays further off than this
_VALVE_WAIT = 2  # rule steps: a pump's valve may follow it by one, and a second valve follow that
_SWITCHES_PER_STEP = 4  # more are not recorded; so many break any limit on starts that a site would set
_SNAPSHOT_ACCURACY = 1e-3  # at least: slopes come from small differences
_SECONDS_PER_LINK = 8e-8  # for an iteration, on a nominal machine: work is counted, not timed, so that runs repeat


@dataclass(frozen=True)
class Trace:
    """A run of EPANET. After the first `steps` steps, if it ended early, levels stand still."""

    record: stepping.Record
    steps: int
    work: float  # in nominal seconds
    damped: bool

    @property
    def kwh(self) -> Floats:
        return self.record.kwh[:-1]


class Engine:
    """One EPANET project, for one thread at a time."""

    def __init__(self, layout: Layout, *, own_controls: bool = False) -> None:
        self.layout = layout
        network = layout.system.network
        self.project = project = open_model(network)
        rule_step = limit_rule_step(project, layout.system.check_step)
        if not own_controls:
            take_over(project, [network.links[name].index for name in layout.links])
        self._own_controls, self._followers = own_controls, find_followers(network, layout.links)
        unscheduled = (switch for switch in find_switches(network) if switch.link not in layout.links)
        self.switches = sorted(unscheduled, key=lambda switch: switch.link in self._followers)
        self._patterns = ZonePatterns(project, network, layout.system.clock)
        self._levels = [tank.initial for tank in layout.tanks]
        self._posed: Problem | None = None
        self._prepare()
        project.call("openH")
        self._names = [*layout.links, *(switch.link for switch in self.switches)]
        links = [(link.index, link.kind, link.ends[1] - 1) for link in map(network.links.__getitem__, self._names)]
        watches = [
            (w.on_link, network.links[w.subject].index if w.on_link else network.nodes[w.subject], w.gauge)
            for w in layout.watches
        ]
        self._wiring = stepping.Wiring(
            handle=project.address,
            accuracy=project.real("getoption", en.ACCURACY),
            trials=project.real("getoption", en.TRIALS),
            damping=project.real("getoption", en.DAMPLIMIT),
            tanks=np.array([tank.index for tank in layout.tanks], np.int64),
            elevations=np.array([tank.elevation for tank in layout.tanks], float),
            pumps=np.array([pump.index for pump in network.pumps.values()], np.int64),
            links=np.array(links, np.int64).reshape(-1, 3),
            watches=np.array(watches, np.int64).reshape(-1, 3),
            bounds=np.array([(watch.scale, watch.bound) for watch in layout.watches], float).reshape(-1, 2),
            mains=lay_mains(network, project),
            valve_wait=_VALVE_WAIT * rule_step if network.controls.rules else 0,
            dry_seconds=np.zeros(len(layout.links), np.int64),
            real=np.zeros(1),
            long=np.zeros(1, np.long),
        )

    @property
    def iteration_work(self) -> float:
        return (len(self.layout.system.network.links) + 10) * _SECONDS_PER_LINK

    def run(
        self, problem: Problem, setpoints: Floats | None, levels: Floats | None = None, *, give_up: bool = False
    ) -> Trace:
        """Run `setpoints[link, slot]`, or with None whatever controls the project has.

        With `give_up`, stop as soon as a tank is empty or full: EPANET then chatters, and takes many times as long.
        """
        self._pose(problem)
        levels = problem.levels if levels is None else levels
        for column, (tank, level) in enumerate(zip(self.layout.tanks, levels.tolist(), strict=True)):
            if level != self._levels[column]:  # converting it to feet and back could move it across a control's level
                set_level(self.project, tank, level)
                self._levels[column] = level
        commands = np.full((problem.steps, 0 if setpoints is None else len(setpoints)), np.nan)
        if setpoints is not None:
            commands[problem.slot_step[:-1]] = self.layout.commands(setpoints).T
        stop_levels = np.tile([-np.inf, np.inf], (len(levels), 1))
        if give_up:
            touching = TOUCHING_M / problem.system.network.units.metres_per_length
            stop_levels[:, 0] = [tank.bottom + touching / 2 for tank in self.layout.tanks]
            stop_levels[:, 1] = np.maximum([tank.top - touching / 2 for tank in self.layout.tanks], problem.high)
        shift, iterations = problem.project_time - problem.now, 0
        times = (problem.edges + shift, problem.system.check_step, problem.start + shift)
        orders = (commands, self._first_commands(problem), problem.floors)
        for damped in (False, True):
            record = self._blank_record(problem.steps, levels, with_switches=setpoints is None)
            ending, steps, taken = stepping.run(self._wiring, *times, *orders, damped, stop_levels, record)
            iterations += taken
            if ending != stepping.UNBALANCED:
                break
        if steps < problem.steps:
            record.levels[steps + 1 :] = record.levels[steps]
        np.minimum(record.lowest, np.minimum(record.levels[:-1], record.levels[1:]), out=record.lowest)
        np.maximum(record.highest, np.maximum(record.levels[:-1], record.levels[1:]), out=record.highest)
        return Trace(record, steps, iterations * self.iteration_work, damped)

    def _prepare(self) -> None:
        """Change the project before its hydraulics are opened."""

    def _pose(self, problem: Problem) -> None:
        if problem is not self._posed:
            self._patterns.apply(problem.situation.demand, problem.now, problem.model_time, problem.end - problem.now)
            set_clock(self.project, problem.system.network, problem.model_time)
            self._posed = problem

    def _first_commands(self, problem: Problem) -> Floats:
        commands, system = problem.first_commands, problem.system
        if any(name not in commands for name in self._names[0 if self._own_controls else len(self.layout.links) :]):
            commands = {**link_states(system.network, problem.model_time, system.check_step), **commands}
        return np.array([commands.get(name, np.nan) for name in self._names], float)

    def _blank_record(self, steps: int, levels: Floats, with_switches: bool) -> stepping.Record:
        return stepping.Record(
            levels=np.tile(levels, (steps + 1, 1)),
            lowest=np.full((steps, len(levels)), np.inf),
            highest=np.full((steps, len(levels)), -np.inf),
            kwh=np.zeros((steps + 1, len(self._wiring.pumps))),
            margins=np.full((steps, self.layout.gauges), np.inf),
            culprits=np.zeros((steps, self.layout.gauges), np.int64),
            dry=np.zeros((steps, len(self.layout.links)), np.int64),
            unbalanced=np.zeros(steps, np.int64),
            commands=np.full((steps, len(self._names)), en.SET_CLOSED),
            water=np.zeros((steps, 2)),
            switches=np.zeros((len(self.layout.links), _SWITCHES_PER_STEP * steps * with_switches), np.int64),
            switch_counts=np.zeros(len(self.layout.links), np.int64),
        )


class Probe(Engine):
    """A project in which every switched link is set by hand, but for those whose rules follow a scheduled link."""

    def _prepare(self) -> None:
        project, links = self.project, self.layout.system.network.links
        self.switches = [switch for switch in self.switches if switch.link not in self._followers]
        take_over(project, [links[switch.link].index for switch in self.switches], keep_patterns=True)
        project.call("setoption", en.ACCURACY, min(project.real("getoption", en.ACCURACY), _SNAPSHOT_ACCURACY))
        self._tops = np.array([settable_level(project, tank, tank.top) for tank in self.layout.tanks])

    def snapshots(self, problem: Problem, step: int, commands: Floats, levels: Floats) -> tuple[Floats, Floats, float]:
        """For each row of `commands[row, link]` and `levels[row, tank]`, at a step's demands: the lanes (levels
        as their rise in an hour), and whether the hydraulics balance. Then the work that it took.
        """
        self._pose(problem)
        layout, rows = self.layout, len(commands)
        inflows, power = np.zeros((rows, len(layout.tanks))), np.zeros((rows, len(self._wiring.pumps)))
        margins, faults = np.full((rows, layout.gauges), np.inf), np.zeros((rows, 2), np.int64)
        iterations = stepping.snapshots(
            self._wiring,
            problem.project_time + int(problem.edges[step]) - problem.now,
            max(self._followers.values(), default=0),
            problem.floors[step],
            np.ascontiguousarray(commands),
            np.where(levels < self._tops - 1e-6, levels, self._tops),
            *(inflows, power, margins, faults, np.zeros(layout.gauges, np.int64)),
        )
        areas = np.array([max(tank.m3_per_level, 1e-9) for tank in layout.tanks])
        lanes = np.zeros((rows, layout.lanes))
        lanes[:, layout.tank_lanes] = inflows * layout.system.network.units.m3s_per_flow * HOUR / areas
        lanes[:, layout.power_lanes] = power @ layout.on_tariff
        lanes[:, layout.gauge_lanes] = layout.gauge_values(margins)
        lanes[:, layout.fault_lane] = faults.sum(axis=1)
        return (
            np.nan_to_num(lanes, posinf=0, neginf=0),
            (faults[:, 0] == 0).astype(float),
            iterations * self.iteration_work,
        )
