"""A plant for the real controller whose PLC is the Structured Text of docs/plc.md, and whose tags lie.

Its water is a plain mass balance of the small tower's site, so it shares no code with the simulated plant.
"""

from datetime import timedelta

from controller.ports import LinkDown, Reading, Readings
from tests.plc.interpreter import Instance, page_units

POLL, WATCHDOG = 30, 120
FLOOR, MAX, TOP = 1.0, 4.6, 5.0
AREAS = {"R": 706.9, "W": 70.9}
DEMANDS = {"R": 0.060, "W": 0.013}  # m³/s
PUMPS = {"P1": ("R", 3.5, 4.5), "P2": ("R", 2.8, 4.3), "B1": ("W", 3.0, 4.5)}  # its tank, and local control's levels
WORKS_M3S, BOOSTER_M3S = (0.0, 0.103, 0.187), 0.053  # with none, one and both of P1 and P2


def call(block, now, **inputs):
    for name, value in inputs.items():
        block[name] = value
    block.scan(timedelta(seconds=now))


class Works:
    """It is the controller's plant and its clock. While it is `rude`, tags lie and calls are lost."""

    def __init__(self, draw, start, levels, keeps_band):
        self.draw, self.start, self.levels, self.keeps_band = draw, start, dict(levels), keeps_band
        self.seconds, self.rude, self.lies, self._beat = 0, False, {}, 0
        self.running = dict.fromkeys(PUMPS, False)
        self.watchdog = Instance(page_units(), "PumpdWatchdog")
        self.local = {pump: Instance(page_units(), "LocalControl") for pump in PUMPS}
        self.control = {pump: Instance(page_units(), "PumpControl") for pump in PUMPS}
        self.scan()

    @property
    def remote(self):
        return self.watchdog["Remote"]

    def scan(self):
        now, watchdog = self.seconds, self.watchdog
        call(watchdog, now, Timeout=timedelta(seconds=WATCHDOG), BeatGap=timedelta(seconds=3 * POLL))
        for pump, (tank, on, off) in PUMPS.items():
            local, control, running = self.local[pump], self.control[pump], self.running[pump]
            if self.keeps_band:
                local["LowLevel"], local["HighLevel"], local["Recovery"] = FLOOR - 0.15, MAX + 0.15, 0.25
            level = {"Level": self.levels[tank], "LevelGood": True, "OnLevel": on, "OffLevel": off}
            call(local, now, InCharge=control["Local"], Running=running, **level)
            modes = {"Remote": watchdog["Remote"], "Beating": watchdog["Beating"], "InAuto": True, "Permitted": True}
            call(control, now, Demand=local["Demand"], OutOfBand=local["OutOfBand"], Running=running, **modes)
            self.running[pump] = control["Start"]

    def advance(self):
        boosted = BOOSTER_M3S if self.running["B1"] and self.levels["R"] > 0 else 0.0
        inflows = {"R": WORKS_M3S[self.running["P1"] + self.running["P2"]] - boosted, "W": boosted}
        for tank, level in self.levels.items():
            self.levels[tank] = min(max(level + (inflows[tank] - DEMANDS[tank]) * POLL / AREAS[tank], 0.0), TOP)
        self.seconds += POLL
        self.scan()
        self.lies = {tag: lie for tag, lie in self.lies.items() if self.rude and self.draw.random() > 0.02}
        if self.rude and self.draw.random() < 0.03:
            kind = self.draw.choice(["running", "available", "setpoints"] * 3 + ["counter", "heartbeat"])
            lie = self.draw.choice([Reading(0.0), Reading(1.0)] * 4 + [Reading(0.0, "BadCommunicationError")])
            self.lies[kind, self.draw.choice(list(PUMPS)) if kind not in ("counter", "heartbeat") else ""] = lie

    def _arrives(self):
        """A call that fails may have arrived, and one that seems to succeed may not have."""
        return not self.rude or self.draw.random() > 0.05

    def _answer(self):
        if self.rude and self.draw.random() < 0.03:
            raise LinkDown("it timed out")

    async def read(self):
        self._answer()
        tags = {
            "running": self.running,
            "available": {pump: block["Available"] for pump, block in self.control.items()},
            "setpoints": {pump: block["RunTag"] for pump, block in self.control.items()},
        }
        told = {
            kind: {pump: self.lies.get((kind, pump), Reading(float(value))) for pump, value in values.items()}
            for kind, values in tags.items()
        }
        return Readings(
            levels={tank: Reading(level) for tank, level in self.levels.items()},
            counter=self.lies.get(("counter", ""), Reading(self.seconds)),
            heartbeat=self.lies.get(("heartbeat", ""), Reading(self.watchdog["Heartbeat"])),
            **told,
        )

    async def write(self, setpoints):
        for pump, value in setpoints.items():
            if self._arrives():
                self.control[pump]["RunTag"] = value > 0
        self.scan()
        self._answer()
        return {k: "it reads otherwise" for k, value in setpoints.items() if self.control[k]["RunTag"] != (value > 0)}

    async def write_triggers(self, triggers):
        return {}

    async def beat(self, station=""):
        self._beat += 1
        if self._arrives():
            self.watchdog["Heartbeat"] = self._beat
        self._answer()
        return self._beat

    def now(self):
        return self.start + self.seconds

    def monotonic(self):
        return self.seconds
