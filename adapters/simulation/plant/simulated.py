"""The simulated plant: a PLC's logic and its instruments, on EPANET's hydraulics. It has no clock of its own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from adapters.inputs.site.instruments import metered_links
from adapters.inputs.site.load import Site
from adapters.simulation.plant.customers import Customers, Supply
from adapters.simulation.plant.demand import Demand, Groups, true_demand
from adapters.simulation.plant.faults import SENSOR_FAULTS, Disturbances, Fault
from adapters.simulation.plant.heartbeats import Heartbeats, longest_gap
from adapters.simulation.plant.hydraulics import FULLY_OPEN, Hydraulics
from adapters.simulation.plant.instruments import WRAP, Instruments, Onset, Signal
from adapters.simulation.plant.local import LocalControl
from adapters.simulation.plant.log import MINUTE, Cause, PlantLog, SwitchEvent
from adapters.simulation.plant.protection import Protection, band_keepers
from adapters.simulation.plant.rotation import DutyRota
from adapters.simulation.plant.subjects import FaultSubjects, check_fittings
from adapters.simulation.plant.true_model import in_order_of, regrouped, true_system
from controller.ports import Reading, Readings
from optimizer.epanet.alterations import with_isolators
from optimizer.system import codes as en
from optimizer.system.rules import ALL_PUMPS, MAIN, TemporaryCap
from optimizer.system.triggers import LevelControl

_SLOW_START = 90.0


class SimulatedPlant:
    """A plant whose PLC is that of docs/plc.md.

    A station obeys its set-points from the third beat in a row that comes within `beat_gap` seconds of the last, until
    `watchdog` seconds after the last such beat. Otherwise it is on local control, and its run tags follow its pumps.

    Local control is the model's own, and made-up level control for each pump that no control or rule switches.
    `as_modelled` leaves those pumps as the model has them. A write moves a pump when time next moves.
    A full tank overflows, unless it `may_fill`. Without `spills` each shuts its inlet.
    """

    def __init__(
        self,
        site: Site,
        start: float,
        disturbances: Disturbances | None = None,
        *,
        levels: Mapping[str, float] | None = None,
        groups: Groups | None = None,
        as_modelled: bool = False,
        spills: bool = True,
    ) -> None:
        self.site = site
        disturbances = disturbances or Disturbances()
        to_clean = {event.subject for event in disturbances.events if event.fault is Fault.TANK_OUT}
        model, true = site.system.network, site.system
        groups = groups or {"all": model.customers}
        if disturbances.plant:
            true = true_system(site, disturbances.plant, start)
            groups = regrouped(groups, model, true.network)
        check_fittings(true, disturbances)
        network, self._isolators = with_isolators(true.network, to_clean & true.tanks.keys())
        network = in_order_of(model, network)
        self._system = system = replace(true, network=network)
        self.now = int(start // MINUTE) * MINUTE
        self._plc = plc = disturbances.plc
        self.beat_gap = longest_gap(site.keys.control.poll)
        self.watchdog = plc.watchdog or self.beat_gap
        self.heartbeats = Heartbeats(system.heartbeats)
        self.restarts = 0
        self.each_minute: Callable[[], object] = lambda: None  # for a historian

        driven = [*network.pumps, *system.valves]
        initial = {name: limits.initial for name, limits in system.tanks.items()} | dict(levels or {})
        shut_at = {name: tank.top for name, tank in network.tanks.items() if system.tanks[name].may_fill or not spills}
        shut_at |= disturbances.altitude_valves
        self._hydraulics = Hydraulics(network, driven, initial, disturbances.wear, shut_at)
        self._customers = Customers(self._hydraulics.project, network)
        self._demand = Demand(self._hydraulics.project, network, disturbances, groups)
        self._local = LocalControl(system, self._hydraulics)
        named_tanks = {name: keys.tank for name, keys in site.keys.pumps.items()}
        band = band_keepers(system, self._local.filled_tanks(named_tanks)) if plc.keeps_band else ()
        self.protection = Protection([*plc.interlocks, *band])
        self._rotation = DutyRota(plc.rotations)
        # The pumps on made-up level control.
        self.made_up = () if as_modelled else self._local.make_up_control(named_tanks)
        self.levels = self._hydraulics.levels()  # the true levels, whatever the instruments say
        self._rates: dict[str, float] = {}  # how fast each level changed in the last step
        self.speeds = {name: self._as_modelled(name) for name in driven}  # the true speeds; 0 is off
        # The pumps that are told to run and do not yet: since when, at what speed, and by whom.
        self.starting: dict[str, tuple[int, float, Cause]] = {}
        self._solved: tuple[bool, list[float], list[float], Supply] | None = None  # the last result of `_solve`
        self._volume_flows: list[float] = []  # as last solved
        self._instruments = Instruments(network.tanks, self.speeds, plc.report_every)
        self._instruments.sample(self.levels, self.now)
        self._meters = metered_links(site)
        self.setpoints = dict.fromkeys(system.scheduled, 0.0)  # the speed tag while the run tag is set, and else 0
        self._speed_tags = dict.fromkeys(system.scheduled, 0.0)
        self.log = PlantLog(true, self.now, self.levels, groups)
        self.log.true_demand = partial(true_demand, disturbances, groups)

        self._faults: dict[tuple[Fault, str], float | None] = {}
        self._frozen: Readings | None = None
        self._test_signals: dict[str, float] = {}
        self._settle()
        self._subjects = FaultSubjects(system, self._true_values(), self._isolators)
        for event in disturbances.events:
            self._subjects.check(event.fault, self._subject(event.fault, event.subject), event.size)
        self.log.caps += (
            TemporaryCap(e.subject or ALL_PUMPS, e.size or 0.0, e.begin, e.end)
            for e in disturbances.events
            if e.fault is Fault.CAP
        )
        edges = [(e.begin, True, e) for e in disturbances.events] + [(e.end, False, e) for e in disturbances.events]
        self._events = sorted((edge for edge in edges if edge[2].begin < edge[2].end), key=lambda edge: edge[:2])
        self._apply_events()
        self.advance_to(start)

    def _as_modelled(self, name: str) -> float:
        link = self._system.network.links[name]
        if not link.open:
            return 0.0
        return 1.0 if link.kind <= en.PIPE else (link.kind != en.GPV and link.setting) or FULLY_OPEN

    def _settle(self) -> None:
        """Begin as local control would have left the plant."""
        model_time = self._system.clock.model_time(self.now)
        for name, setpoint in (self.speeds | self._local.timed(model_time)).items():
            self._hydraulics.set_link(name, setpoint)
            if name in self.speeds:
                self.speeds[name] = setpoint
        self._demand.move_to(self.now)
        self._hydraulics.solve(model_time)
        self.protection.scan(self.levels)
        self._scan(at_once=True)
        self._hydraulics.solve(model_time)
        self.log.switches.clear()

    @property
    def remote(self) -> bool:
        """Whether any station obeys its set-points."""
        return bool(self.heartbeats.obeying(self.now))

    @property
    def heartbeat(self) -> float:
        return self.heartbeats.values[MAIN]

    def write_heartbeat(self, value: float, station: str = MAIN) -> None:
        if self.loses(Fault.BEAT_LOST, station):
            return
        if value != self.heartbeats.values[station] and not self.has(Fault.PLC_STOP):
            self.heartbeats.beat(station, self.now, self.beat_gap, self.watchdog)
        self.heartbeats.values[station] = value

    def write_setpoint(self, link: str, value: float) -> None:
        if not self.loses(Fault.WRITE_LOST, link):
            self.setpoints[link] = value
            self._speed_tags[link] = value or self._speed_tags[link]
            self._overwrite_run_tags()

    def write_speed(self, link: str, speed: float) -> None:
        """Write the speed tag alone."""
        self._speed_tags[link] = speed
        if self.setpoints[link]:
            self.setpoints[link] = speed

    def write_triggers(self, pump: str, control: LevelControl) -> None:
        """Store a pump's trigger levels. A row whose `on` is not below its `off`, such as a blank one, is ignored."""
        rows = tuple(row for row in control.periods if row.on < row.off)
        self._local.triggers[pump] = LevelControl(control.tank, rows)

    def advance_to(self, moment: float) -> None:
        """Run the plant up to a moment. Time moves in whole seconds, and never back."""
        while self.now + 1 <= moment:
            until = min(moment, self.now - self.now % MINUTE + MINUTE, self.heartbeats.next_lapse(self.now))
            if self._events:
                until = min(until, max(self._events[0][0], self.now + 1))
            self._scan()
            run_up = (since + self._start_delay(name) - self.now for name, (since, *_) in self.starting.items())
            to_level = (part.seconds_to_switch(self.levels, self._rates) for part in (self._local, self.protection))
            to_switch = min([*to_level, *(s for s in run_up if s > 0)])
            self._flow(math.ceil(min(int(until - self.now), to_switch)))
            self._apply_events()
            self._overwrite_run_tags()

    def _apply_events(self) -> None:
        while self._events and self._events[0][0] <= self.now:
            _, on, event = self._events.pop(0)
            self.set_fault(event.fault, event.subject, on, event.size)

    def _scan(self, at_once: bool = False) -> None:
        """One cycle of the PLC."""
        remote = {name: self.setpoints[name] for name in self.heartbeats.obeying(self.now)}
        for first, _, second in (pair.rpartition(",") for fault, pair in self._faults if fault is Fault.SWAPPED):
            if first in remote:
                remote[first], remote[second] = remote[second], remote[first]
        told = self.speeds | {name: speed for name, (_, speed, _) in self.starting.items()}
        local = {name: now for name, now in told.items() if name not in remote or self.has(Fault.LOCAL, name)}
        roles = self._rotation.roles(local)
        by_role = self._local.decide(self.now, {roles[name]: local[name] for name in local}, self._plc_levels)
        decided = {name: by_role[role] for name, role in roles.items()}
        for name, before in self.speeds.items():
            speed, cause = (decided[name], Cause.PLC) if name in decided else (remote[name], Cause.PUMPD)
            speed, cause = self._despite_interlocks(name, speed, cause)
            if self._faults:
                speed, cause = self._despite_faults(name, speed, cause)
            if not speed or before or at_once:
                self.starting.pop(name, None)
            else:
                speed, cause = self._run_up(name, speed, cause)
            if speed != before:
                self._set_speed(name, speed, cause)
        self._overwrite_run_tags()

    @property
    def _plc_levels(self) -> dict[str, float]:
        """The PLC has level switches of its own, which a fault of the transmitter does not reach."""
        return self.levels | self._test_signals

    def _available(self, name: str) -> bool:
        if any(self.has(fault, name) for fault in (Fault.TRIP, Fault.LOCAL, Fault.HAND_START)):
            return False
        return not any(interlock.shown for interlock in self.protection.holding(name))

    def _overwrite_run_tags(self, switched: str = "") -> None:
        """A tag that is not obeyed follows its pump, but what is written during the first beats is kept."""
        if self.has(Fault.PLC_STOP):
            return
        obeying, beating = self.heartbeats.obeying(self.now), self.heartbeats.beating(self.now)
        for name in self.setpoints:
            kept = name in obeying or (name in beating and name != switched)
            if not (kept and self._available(name)):
                self.setpoints[name] = self._when_running(name) if self.speeds[name] else 0.0

    def _when_running(self, link: str) -> float:
        """What the set-point is if the run tag is set. A drive keeps to its own range."""
        return self.setpoints[link] or self._speed_tags[link] or self._system.scheduled[link].setting[0]

    def _despite_interlocks(self, name: str, speed: float, cause: Cause) -> tuple[float, Cause]:
        holding = self.protection.holding(name)
        if not holding:
            return speed, cause
        return self._local.speed(name) if all(interlock.runs for interlock in holding) else 0.0, Cause.PLC

    def _despite_faults(self, name: str, speed: float, cause: Cause) -> tuple[float, Cause]:
        if self.has(Fault.TRIP, name) or self.has(Fault.PLC_STOP):
            return 0.0, Cause.TRIP
        if self.has(Fault.HAND_START, name):
            return self.speeds[name] or self._full(name), Cause.HAND
        if self.has(Fault.IGNORE_STARTS) and cause is Cause.PUMPD and not self.speeds[name]:
            return 0.0, cause
        return speed, cause

    def _run_up(self, name: str, speed: float, cause: Cause) -> tuple[float, Cause]:
        """Return the speed of a stopped pump that is told to run, which is 0 until it starts, and who first told it."""
        failing = self.has(Fault.FAIL_TO_START, name) and cause is not Cause.HAND
        if failing and name not in self.starting:
            self.log.failed_starts.append(SwitchEvent(self.now, name, True, cause))
        since, _, cause = self.starting.pop(name, (self.now, speed, cause))
        if failing or self.now < since + self._start_delay(name):
            self.starting[name] = since, speed, cause
            return 0.0, cause
        return speed, cause

    def _start_delay(self, name: str) -> float:
        if self.has(Fault.SLOW_START, name):
            return self._faults[Fault.SLOW_START, name] or _SLOW_START
        return self._plc.start_delay if name in self._system.network.pumps else 0.0

    def _set_speed(self, name: str, speed: float, cause: Cause) -> None:
        switched = (speed > 0) != (self.speeds[name] > 0)
        self.speeds[name], self._solved = speed, None
        if switched:
            self.log.switches.append(SwitchEvent(self.now, name, speed > 0, cause))
            self._overwrite_run_tags(switched=name)
        self._hydraulics.set_link(name, 0.0 if self.has(Fault.NO_FLOW, name) else speed)

    def _full(self, name: str) -> float:
        return self._system.scheduled[name].setting[1] if name in self.setpoints else 1.0

    def _solve(self) -> tuple[bool, list[float], list[float], Supply]:
        log, hydraulics, now = self.log, self._hydraulics, self.now
        model_time = self._system.clock.model_time(now)
        self._demand.move_to(now)
        balanced = hydraulics.solve(model_time)
        for node, extremes in log.pressures.items():
            extremes.see(hydraulics.pressure(node), now)
        for link, extremes in log.flows.items():
            extremes.see(hydraulics.flow(link), now)
        self._volume_flows = [hydraulics.flow(link) for link in log.link_flows.names]
        power_kw = [self._power_kw(name) for name in log.power_kw.names]
        return balanced, power_kw, self._demand.drawn(model_time), self._customers.supply(self._demand.factors)

    def _power_kw(self, pump: str) -> float:
        return self._hydraulics.power_kw(pump) if self.speeds[pump] else 0.0

    def _flow(self, longest: int) -> None:
        """Let the water flow for at most `longest` seconds.

        The network is solved each minute and after each change, however often the plant is polled.
        """
        log = self.log
        balanced, power_kw, demand, supply = self._solved = self._solved or self._solve()
        overflows = self._hydraulics.overflows(self.levels)
        seconds = self._hydraulics.flow_for(longest)
        log.add_overflows(self.now, seconds, overflows)
        log.add(seconds, power_kw, demand, self._volume_flows)
        log.add_supply(self.now, seconds, supply if balanced else Supply(supply.wanted, supply.wanted, {}))
        log.remote_seconds += seconds * len(self.heartbeats.obeying(self.now)) / max(len(self.setpoints), 1)
        log.unbalanced_seconds += seconds * (not balanced)
        self.now += seconds
        before, self.levels = self.levels, self._hydraulics.levels()
        self._rates = {name: (level - before[name]) / seconds for name, level in self.levels.items()}
        self._instruments.sample(self._plc_levels, self.now)
        self.protection.scan(self._plc_levels)
        if seconds < longest or self.now % MINUTE == 0:
            self._solved = None
        if self.now % MINUTE == 0:
            speeds = (self._full(name) if speed == FULLY_OPEN else speed for name, speed in self.speeds.items())
            log.end_minute(self.levels.values(), speeds)
            self.each_minute()

    def has(self, fault: Fault, subject: str = "") -> bool:
        return (fault, subject) in self._faults

    def loses(self, fault: Fault, subject: str = "") -> bool:
        """Whether this fault of the link hits a request now. One with a size ends once it has hit so many."""
        key = next((key for key in ((fault, subject), (fault, "")) if key in self._faults), None)
        if key and (left := self._faults[key]) is not None:
            self._faults[key] = left - 1
            if left <= 1:
                del self._faults[key]
        return key is not None

    @property
    def faults(self) -> list[tuple[Fault, str]]:
        return list(self._faults)

    def set_fault(self, fault: Fault, subject: str = "", on: bool = True, size: float | None = None) -> None:
        """Begin or end a fault now. Raises InputError if the plant has no such subject."""
        subject, self._solved = self._subject(fault, subject), None
        self._subjects.check(fault, subject, size if on else 0.0)
        if fault in SENSOR_FAULTS:
            signal, name, pump = self._subjects.tag(fault, subject)
            onset = Onset(self.now, self._true_values()[signal][name], size)
            self._instruments.set_fault(fault, signal, name, pump, onset if on else None)
        elif fault == Fault.TEST_SIGNAL:
            self._test_signals.pop(subject, None)
            if on and size is not None:
                self._test_signals[subject] = size
        elif fault == Fault.TANK_OUT:
            self._hydraulics.set_link(self._isolators[subject], float(not on))
        elif fault == Fault.BURST:
            self._demand.burst(subject, on * (self._demand.base_total / 2 if size is None else size))
        if on:
            self._faults[fault, subject] = size
        else:
            self._faults.pop((fault, subject), None)
        frozen = self.has(Fault.FROZEN) or self.has(Fault.PLC_STOP)
        self._frozen = (self._frozen or self.readings()) if frozen else None
        if fault == Fault.NO_FLOW:
            self._set_speed(subject, self.speeds[subject], Cause.TRIP)
        elif on and fault in (Fault.PLC_STOP, Fault.PLC_RESTART):
            self._halt(zero_tags=fault == Fault.PLC_RESTART)
        elif on and fault in (Fault.TRIP, Fault.HAND_START):
            self._scan()
        self._overwrite_run_tags()

    def _halt(self, zero_tags: bool) -> None:
        self.heartbeats.drop(zero_tags)
        self.starting = {}
        for name in self.speeds:
            self._set_speed(name, 0.0, Cause.TRIP)
        if zero_tags:
            self.restarts += 1
            self.setpoints = dict.fromkeys(self.setpoints, 0.0)
            self._speed_tags = dict.fromkeys(self.setpoints, 0.0)
            self._local.triggers.clear()

    def _subject(self, fault: Fault, subject: str) -> str:
        return self._demand.largest_customer if fault is Fault.BURST and not subject else subject

    def reads(self, signal: Signal, name: str, true: float) -> Reading:
        """What a tag that holds this value gives when it is read, faults included."""
        return self._instruments.read(signal, name, true, self.now)

    def read_setpoint(self, link: str) -> Reading:
        run = self.reads(Signal.RUN, link, float(self.setpoints[link] > 0))
        return Reading(self._when_running(link) if run.value else 0.0, run.fault)

    def readings(self) -> Readings:
        """What the instruments say, faults included."""
        true = self._true_values() | {Signal.LEVEL: self._instruments.reported_levels}

        def read(signal: Signal) -> dict[str, Reading]:
            return {name: self.reads(signal, name, value) for name, value in true[signal].items()}

        held, beats = {name: self.read_setpoint(name) for name in self.setpoints}, read(Signal.HEARTBEAT)
        main = beats.pop(MAIN)
        if self._frozen:
            return replace(self._frozen, setpoints=held, heartbeat=main, heartbeats=beats)
        drained = {name: Reading(0.0) for name in self._isolators if self.has(Fault.TANK_OUT, name)}
        return Readings(
            levels=read(Signal.LEVEL) | drained,
            running=read(Signal.RUNNING),
            available=read(Signal.AVAILABLE),
            setpoints=held,
            flows=read(Signal.FLOW),
            speeds=read(Signal.SPEED),
            power_kw=read(Signal.POWER),
            pressures=read(Signal.PRESSURE),
            counter=read(Signal.COUNTER).get(""),
            heartbeat=main,
            heartbeats=beats,
        )

    def _true_values(self) -> dict[Signal, Mapping[str, float]]:
        """Of every tag that the site has."""
        pumps, hydraulics = self.site.keys.pumps, self._hydraulics
        return {
            Signal.LEVEL: self.levels,
            Signal.FLOW: {name: hydraulics.flow(name) for name in self._meters},
            # Where EPANET gives less than nothing, a real main runs empty.
            Signal.PRESSURE: {node: max(hydraulics.pressure(node), 0.0) for node in self.site.keys.sensors},
            Signal.POWER: {name: self._power_kw(name) for name, keys in pumps.items() if keys.power_tag},
            Signal.SPEED: {name: self.speeds[name] for name, keys in pumps.items() if keys.actual_speed_tag},
            Signal.RUNNING: {name: float(speed > 0) for name, speed in self.speeds.items()},
            Signal.AVAILABLE: {name: float(self._available(name)) for name in self.speeds},
            Signal.RUN: {name: float(setpoint > 0) for name, setpoint in self.setpoints.items()},
            Signal.HEARTBEAT: self.heartbeats.values,
            Signal.COUNTER: {"": self.now % WRAP} if self._plc.counter else {},
        }
