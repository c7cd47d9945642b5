"""What each fault and each habit of the PLC may be about, in one plant."""

from collections.abc import Collection, Iterable, Mapping

from adapters.inputs.site.messages import require_known, suggestion
from adapters.simulation.plant.faults import LINK_FAULTS, SENSOR_FAULTS, Disturbances, Fault
from adapters.simulation.plant.instruments import COUNTING, TWO_STATE, Signal
from optimizer.system.errors import InputError
from optimizer.system.water_system import System

_NAMED_BY_ID = (Signal.LEVEL, Signal.FLOW, Signal.PRESSURE)


class FaultSubjects:
    """Refuses a fault on something that the plant lacks, and finds the tag that a sensor fault names."""

    def __init__(self, system: System, tags: Mapping[Signal, Iterable[str]], isolated: Collection[str]) -> None:
        self._system, self._isolated = system, isolated
        self._tags: dict[str, tuple[Signal, str]] = {}
        for signal, names in tags.items():
            for name in names:
                self._tags[f"{name}.{signal}" if name else signal] = signal, name
                if signal in _NAMED_BY_ID:
                    self._tags.setdefault(name, (signal, name))

    def tag(self, fault: Fault, subject: str) -> tuple[Signal, str, str]:
        """The signal and the id that a sensor fault is of, and the pump that it comes and goes with, if any."""
        pump = ""
        if fault is Fault.SENSOR_SURGE:
            subject, pump = _pair(fault, subject, "TANK,PUMP")
            require_known(fault, [pump], self._system.network.pumps, "pump")
        if subject not in self._tags:
            raise InputError(
                f"{fault}: the site has no tank, meter, sensor or tag {subject}; {suggestion(subject, self._tags)}"
            )
        signal, name = self._tags[subject]
        if fault in (Fault.SENSOR_NAN, Fault.SENSOR_DRIFT) and signal in (*TWO_STATE, *COUNTING):
            raise InputError(f"{fault}: {subject} is no measurement; try sensor_bad, sensor_stuck or sensor_jump")
        return signal, name, pump

    def check(self, fault: Fault, subject: str, size: float | None) -> None:
        system, network = self._system, self._system.network
        if fault is Fault.WRITE_LOST and not subject:
            return
        if fault in LINK_FAULTS:
            require_known(fault, [subject], [*network.pumps, *system.valves], "pump or scheduled valve")
        elif fault in SENSOR_FAULTS:
            self.tag(fault, subject)
        elif fault is Fault.SWAPPED:
            pumps = _pair(fault, subject, "PUMP,PUMP")
            require_known(fault, pumps, system.pumps, "scheduled pump")
            if not any(set(links) >= set(pumps) for links in system.heartbeats.values()):
                raise InputError(f"{fault}: {subject} follow different heartbeats; name two pumps of one station")
        elif fault is Fault.BURST:
            junctions = [node for node in network.nodes if node not in network.tanks and node not in network.reservoirs]
            require_known(fault, [subject], junctions, "junction")
        elif fault is Fault.CAP:
            if subject and subject not in system.groups:
                raise InputError(f"{fault}: the site has no group {subject}; name one, or none for all pumps")
        elif fault is Fault.BEAT_LOST:
            if subject not in system.heartbeats:
                raise InputError(f"{fault}: no station {subject} has its own heartbeat; name one, or none for all")
        elif fault is Fault.TANK_OUT:
            require_known(fault, [subject], network.tanks, "tank")
            if subject not in self._isolated:
                raise InputError(f"{fault}: a running plant cannot be given the valves; use `pumpd backtest --event`")
        elif fault is Fault.TEST_SIGNAL:
            require_known(fault, [subject], network.tanks, "tank")
            if size is None:
                raise InputError(f"{fault}: give the level, like {fault}:{subject}=0.5")
        elif subject:
            raise InputError(f"{fault}: this fault is of the whole plant; leave out {subject}")


def _pair(fault: Fault, subject: str, form: str) -> tuple[str, str]:
    first, comma, second = subject.rpartition(",")
    if not comma:
        raise InputError(f"{fault}: it has two subjects; write it like {fault}:{form}")
    return first, second


def check_fittings(system: System, disturbances: Disturbances) -> None:
    """Refuse an interlock, a rotation or an altitude valve that does not fit the plant."""
    network = system.network
    for interlock in disturbances.plc.interlocks:
        require_known("--interlock", [interlock.pump], network.pumps, "pump")
        for level in (interlock.acts_at, interlock.resets_at):
            _require_inside("--interlock", system, interlock.tank, level)
        if interlock.acts_at == interlock.resets_at:
            raise InputError(f"--interlock: {interlock.pump} would chatter; give two different levels")
    rotating = [pump for pumps in disturbances.plc.rotations for pump in pumps]
    require_known("--rotate", rotating, network.pumps, "pump")
    if len(set(rotating)) < len(rotating) or any(len(pumps) < 2 for pumps in disturbances.plc.rotations):
        raise InputError("--rotate: name two pumps or more, and each only once, like P1,P2")
    for tank, level in disturbances.altitude_valves.items():
        _require_inside("--altitude-valve", system, tank, level)


def _require_inside(flag: str, system: System, name: str, level: float) -> None:
    require_known(flag, [name], system.network.tanks, "tank")
    tank = system.network.tanks[name]
    if not tank.bottom < level <= tank.top:
        raise InputError(f"{flag}: {level:g} is outside tank {name}; choose above {tank.bottom:g}, up to {tank.top:g}")
