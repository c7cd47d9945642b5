"""Small random models with their site settings: a well, a tower, and some of the things that real models have."""

import random
from dataclasses import dataclass

from tests.optimizer.epanet.plain_epanet import M3S_PER_FLOW

HOUR = 3600
_FIRST = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES")  # the other sections name these


@dataclass(frozen=True)
class Case:
    text: str
    settings: dict
    start: int  # seconds after the model's time zero
    horizon: int
    step: int


def random_case(seed):
    return _Builder(random.Random(seed)).case()


def _clock(seconds):
    return f"{seconds // HOUR}:{seconds % HOUR // 60:02}"


class _Builder:
    """Sizes are chosen in metres and litres a second, and written in the model's units."""

    def __init__(self, draw):
        self.draw, self.sections, self.rules = draw, {}, 0
        self.units = draw.choice(list(M3S_PER_FLOW))
        self.metric = self.units not in ("CFS", "GPM", "MGD", "IMGD", "AFD")
        self.pressure_units = draw.choice(["METERS", "METERS", "KPA", "BAR"]) if self.metric else "PSI"
        self.step = draw.choice([60, 300, 300])
        self.pattern_step = draw.choice([1800, 3000, 3600, 3600, 5400, 7200])
        self.settings = {"pumps": {}, "tank_defaults": {"may_fill": True, "end": draw.choice(["start", "free"])}}

    def add(self, section, *words):
        self.sections.setdefault(section, []).append(" ".join(map(str, words)))

    def chance(self, share):
        return self.draw.random() < share

    def length(self, metres):
        return round(metres / (1 if self.metric else 0.3048), 3)

    def bore(self, millimetres):
        return round(millimetres / (1 if self.metric else 25.4), 2)

    def flow(self, litres):
        return float(f"{litres / 1000 / M3S_PER_FLOW[self.units]:.6g}")

    def pressure(self, metres):
        return round(metres * {"METERS": 1, "KPA": 9.807, "BAR": 0.09807, "PSI": 1.422}[self.pressure_units], 3)

    def time(self, first=0, last=24):
        return self.draw.randrange(first * HOUR, last * HOUR, self.draw.choice([600, HOUR]))

    def pattern(self, name, values):
        hours = self.draw.choice([24, 24, 24, 12, 20, 25, 31, 48])
        for _ in range(max(round(hours * HOUR / self.pattern_step), 1)):
            self.add("PATTERNS", name, self.draw.choice(values))
        return name

    def pipe(self, name, start, end, metres=500, millimetres=250, status="OPEN"):
        self.add("PIPES", name, start, end, self.length(metres), self.bore(millimetres), 120, 0, status)

    def junction(self, name, metres, litres=0, pattern=""):
        self.add("JUNCTIONS", name, self.length(metres), self.flow(litres), pattern)

    def control(self, *words):
        self.add("CONTROLS", "LINK", *words, "DISABLED" * self.chance(0.1))

    def rule(self, premises, then, otherwise=None, may_disable=True):
        self.rules += 1
        lines = [f"RULE {self.rules}", f"IF {premises}", f"THEN {then}", *([f"ELSE {otherwise}"] if otherwise else [])]
        lines += [f"PRIORITY {self.draw.randint(1, 3)}"] * self.chance(0.3)
        self.add("RULES", "\n".join(lines + ["DISABLED"] * (may_disable and self.chance(0.1))))

    def switch(self, kind, link, on):
        """Give a link one of the ways in which models switch one. `on` is OPEN, a speed or a setting."""
        start = f"{kind} {link} " + ("STATUS IS OPEN" if on == "OPEN" else f"SETTING IS {on}")
        stop = f"{kind} {link} STATUS IS CLOSED"
        begin, end = self.time(0, 11), self.time(12, self.draw.choice([24, 24, 24, 40]))
        low, high = (self.length(round(self.draw.uniform(*span), 2)) for span in ((2.5, 3.6), (4.2, 5.5)))
        fills, empties = (on, "CLOSED") if kind == "PUMP" else ("CLOSED", on)
        match self.draw.randrange(8):
            case 0:
                self.control(link, fills, "IF NODE Tower BELOW", low)
                self.control(link, empties, "IF NODE Tower ABOVE", high)
            case 1:
                self.rule(f"TANK Tower LEVEL BELOW {low}", start if kind == "PUMP" else stop)
                self.rule(f"TANK Tower LEVEL ABOVE {high}", stop if kind == "PUMP" else start)
            case 2:
                self.control(link, on, "AT TIME", _clock(begin))
                self.control(link, "CLOSED AT TIME", _clock(end))
            case 3:
                self.control(link, on, "AT CLOCKTIME", _clock(begin))
                self.control(link, "CLOSED AT CLOCKTIME", _clock(end % (24 * HOUR)))
            case 4:
                self.rule(f"SYSTEM TIME >= {_clock(begin)}\nAND SYSTEM TIME < {_clock(end)}", start, stop)
            case 5:
                self.rule(f"SYSTEM CLOCKTIME < {_clock(begin)}\nOR SYSTEM CLOCKTIME >= 6:30 PM", start, stop)
            case 6:
                variable = self.draw.choice(["TIME", "CLOCKTIME"])
                self.rule(f"SYSTEM {variable} = {_clock(begin + 600)}", start)
                self.rule(f"SYSTEM {variable} = {_clock(self.time(12))}", stop)
            case 7:
                self.rule(f"SYSTEM TIME < {_clock(begin)}\nOR SYSTEM TIME > {_clock(end)}", start)
                self.rule(f"SYSTEM TIME >= {_clock(begin)}\nAND SYSTEM TIME <= {_clock(end)}", stop)
        if self.chance(0.5):
            self.add("STATUS", link, "CLOSED")

    def well_pump(self, name):
        speed, outlet = self.draw.choice([1, 1, 0.95, 1.15]), "Header"
        if self.chance(0.25):
            outlet = f"{name}-out"
            self.junction(outlet, 10)
            self.add("VALVES", f"{name}-gate", outlet, "Header", self.bore(300), "TCV 1 0")
            gate = f"VALVE {name}-gate STATUS IS"
            self.rule(f"PUMP {name} STATUS IS OPEN", f"{gate} OPEN", f"{gate} CLOSED", may_disable=False)
        if outlet == "Header" and not self.metric and self.chance(0.3):  # EPANET 2.3.5 is no judge of these in SI
            make = f"POWER {self.draw.randint(15, 25)}"
        else:
            make = f"HEAD {name}-head"
            self.add("CURVES", f"{name}-head", self.flow(self.draw.uniform(28, 45)), self.length(48 / speed**2))
        if self.chance(0.15):
            make += f" PATTERN {self.pattern(f'{name}-speeds', [0, speed, speed, 1.05 * speed])}"
        else:
            self.switch("PUMP", name, "OPEN" if speed == 1 else speed)
        self.add("PUMPS", name, "Well", outlet, make, f"SPEED {speed}" * (speed != 1))

    def case(self):
        draw = self.draw
        self.add("RESERVOIRS", "Well", self.length(10), self.pattern("river", [0.9, 1, 1.1]) * self.chance(0.2))
        self.add("TANKS", "Tower", *map(self.length, (50, round(draw.uniform(3, 5), 2), 0, 9, draw.randint(30, 40))), 0)
        self.junction("Header", 10)
        self.junction("Town", 20, draw.uniform(10, 22), self.pattern("day", [0.4, 0.7, 1, 1.2, 1.6]))
        self.pipe("Rise", "Header", "Tower", 1000, 300)
        self.pipe("Main", "Tower", "Town", 800)
        self.well_pump("P1")
        if self.chance(0.5):
            self.well_pump("P2")
            self.settings["pumps"]["P2"] = {"schedule": self.chance(0.5)}
        if self.chance(0.4):
            self.junction("Boosted", 20)
            self.junction("Hill", 60, 4, self.pattern("hill", [0.6, 1, 1.4] + [0] * self.chance(0.5)))
            self.pipe("Up", "Boosted", "Hill", 500, 150, draw.choice(["OPEN", "CV"]))
            self.add("PUMPS", "Boost Town Boosted HEAD boost")
            self.add("CURVES", "boost", self.flow(8), self.length(40))
        if self.chance(0.3):
            self.junction("Knoll", draw.uniform(51, 56), 0.2, "day")
            self.pipe("Spur", "Town", "Knoll", 100, 80)
        if self.chance(0.25):
            self.junction("Valley", 5, 3, "day")
            self.add("EMITTERS", "Valley", self.flow(0.4))
            self.add("VALVES", "Reducer Town Valley", self.bore(150), "PRV", self.pressure(35), 0)
            self.control("Reducer", draw.choice([self.pressure(22), "OPEN"]), "AT CLOCKTIME", _clock(self.time(12)))
            self.control("Reducer", self.pressure(35), "AT CLOCKTIME", _clock(self.time(0, 11)))
        if self.chance(0.7):
            self.add("RESERVOIRS", "Neighbour", self.length(20))
            self.junction("Meter", 15)
            if self.chance(0.6):
                self.junction("Border", 15)
                self.add("VALVES", "Export Meter Border", self.bore(200), "FCV", self.flow(6), 0)
                self.pipe("Out", "Border", "Neighbour")
                self.switch("VALVE", "Export", self.flow(draw.choice([0, 8, 12])))
            else:
                self.pipe("Export", "Meter", "Neighbour", 1500, 100)
                self.switch("PIPE", "Export", "OPEN")
            self.pipe("Link", "Tower", "Meter")
        self.add("ENERGY", "Global Price 0.2\nGlobal Pattern", self.pattern("price", [0.4, 0.4, 1, 1, 1.8]))
        self.add("OPTIONS", f"Units {self.units}\nPressure {self.pressure_units}\nAccuracy 0.0001")
        if self.chance(0.3):
            self.add("OPTIONS", "Demand Model PDA\nRequired Pressure", self.pressure(draw.choice([10, 20, 32])))
        self.add("TIMES", f"Duration 24\nHydraulic Timestep 1:00\nPattern Timestep {_clock(self.pattern_step)}")
        self.add("TIMES", "Pattern Start", _clock(self.time(0, 5) * self.chance(0.3)))
        self.add("TIMES", "Start ClockTime", _clock(self.time() * self.chance(0.6)))
        if self.chance(0.3):
            self.add("TIMES", "Rule Timestep", draw.choice(["0:00:30", "0:01", "0:05"]))
        if self.chance(0.4):
            self.settings["pump_defaults"] = {"max_starts": 4, "min_run": "30min"}
        horizon = draw.choice([4, 6, 6, 12, 24] if self.step > 60 else [3, 6]) * HOUR
        slot = draw.choice(["30min", "1h"])
        self.settings["planning"] = {"horizon": f"{horizon}s", "slot": slot, "check_step": f"{self.step}s"}
        order = sorted(self.sections, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
        text = "".join(f"[{name}]\n" + "\n".join(self.sections[name]) + "\n" for name in order)
        start = draw.randrange(0, 24 * HOUR, draw.choice([self.step, HOUR])) * self.chance(0.9)
        return Case(text + "[END]\n", self.settings, start, horizon, self.step)
