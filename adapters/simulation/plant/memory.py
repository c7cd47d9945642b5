"""The controller's port to a simulated plant, without a socket. The caller advances the plant."""

import random
from collections.abc import Mapping

from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.instruments import WRAP
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.ports import LinkDown, Reading, Readings
from optimizer.system.rules import MAIN
from optimizer.system.triggers import TriggerSet


class MemoryPlant:
    """Reads and writes a simulated plant directly, where `OpcUaPlant` would go through a server."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self._beat = random.randrange(WRAP)  # so that two controllers do not beat alike

    def _reach(self, error: Fault) -> SimulatedPlant:
        if self._plant.has(Fault.LINK_DOWN):
            raise LinkDown("the link to the simulated plant is down")
        if self._plant.has(Fault.OUT_OF_SERVICE):
            raise LinkDown("the simulated plant's server says that it is out of service")
        if self._plant.loses(error):
            raise LinkDown(f"the simulated plant has a {error}")
        return self._plant

    async def read(self) -> Readings:
        return self._reach(Fault.READ_ERROR).readings()

    async def write(self, setpoints: Mapping[str, float]) -> Mapping[str, str]:
        plant = self._reach(Fault.WRITE_ERROR)
        for link, value in setpoints.items():
            plant.write_setpoint(link, value)
        held = {link: plant.read_setpoint(link) for link in setpoints}
        return {
            link: f"wrote {setpoints[link]:g}, reads {reading.fault or format(reading.value, 'g')}"
            for link, reading in held.items()
            if reading != Reading(setpoints[link])
        }

    async def write_triggers(self, triggers: TriggerSet) -> Mapping[str, str]:
        """Write the trigger levels as if every pump had tags for them."""
        plant = self._reach(Fault.WRITE_ERROR)
        for pump, control in triggers.pumps.items():
            plant.write_triggers(pump, control)
        return {}

    async def beat(self, station: str = MAIN) -> float:
        plant = self._reach(Fault.BEAT_ERROR)
        for _ in range(1 + (self._beat % (WRAP - 1) + 1 == plant.heartbeats.values[station])):
            self._beat = self._beat % (WRAP - 1) + 1  # never 0, which means a restart
        plant.write_heartbeat(self._beat, station)
        return self._beat
