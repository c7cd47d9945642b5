"""What is measured beside the levels: speeds, flows, power and pressures. Times here are monotonic."""

import statistics
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence

from controller.configuration import Configuration
from controller.estimation.belief import Belief
from controller.estimation.linearisation import LinearModel
from controller.estimation.unknowns import Kind, Unknown
from controller.estimation.validation import ValidReadings
from optimizer.epanet.supply import STARVED_M
from optimizer.system.arrays import Floats

SURGE_SECONDS = 20.0  # a pressure takes so long to settle after a switch, and its median over that time is used
_NOISE = 0.07  # of a flow or a power, with all that the model misses for some minutes at a time
_NOISE_M, _BESIDE_M = 0.2, 1.0  # where pumps hold the pressure, and where friction in mains sets it
_SPEED_RIPPLE = 0.004  # a smaller change is not followed, since each one has the model solved again
_POWER_SHARES = (0.15, 3.0)  # of the model's; even a pump that runs against a shut valve takes more than the first
_RIPPLE_M, _MUST_SHOW_M = 0.01, 1.0  # a pressure is stuck if it stays within one when pumps move it by the other
_BEYOND_BELIEF_M = 20.0  # above what the pumps could give with no demand at all

Innovation = tuple[float, Floats, float]  # with its slopes and its noise


class Measurements:
    def __init__(
        self,
        config: Configuration,
        belief: Belief,
        outputs: Mapping[tuple[str, str], int],
        usual_flows: Mapping[str, float],
    ) -> None:
        self.speeds: dict[str, float] = {}  # of the running pumps whose measured speed is in use
        self.pressures_m: dict[str, float] = {}  # smoothed
        self.usual_flows = dict(usual_flows)  # in m³/s; each grows to the most that its meter should have shown
        self.doubts: dict[tuple[str, str], str] = {}  # (a pump or a node, what is measured there): why it is not used
        self._network, self._belief, self._outputs = config.system.network, belief, outputs
        self._recent: dict[str, deque[tuple[float, float]]] = defaultdict(deque)
        self._moved: dict[str, tuple[float, Mapping[str, float]]] = {}  # to which pressure, and at which speeds

    def see(self, readings: ValidReadings, assumed: Mapping[str, float], moment: float) -> dict[str, float]:
        """Returns the speeds, measured where they can be. It is the running signal that says what runs."""
        before, self.speeds = self.speeds, {}
        for pump, speed in readings.speeds.items():
            if assumed.get(pump):
                self.speeds[pump] = before[pump] if abs(speed - before.get(pump, 0.0)) < _SPEED_RIPPLE else speed
        speeds, self.pressures_m = {**assumed, **self.speeds}, {}
        for node, reading in readings.pressures.items():
            pressure, recent = reading * self._network.units.metres_per_pressure, self._recent[node]
            recent.append((moment, pressure))
            while moment - recent[0][0] > SURGE_SECONDS:
                recent.popleft()
            if node not in self._moved or abs(pressure - self._moved[node][0]) > _RIPPLE_M:
                self._moved[node] = pressure, speeds
                self.doubts.pop((node, "pressure"), None)
            self.pressures_m[node] = statistics.median(value for _, value in recent)
        return speeds

    def power_kw(self, readings: ValidReadings, modelled: Sequence[float]) -> dict[str, float]:
        """The measured power that can be true."""
        by_model, sound = dict(zip(self._network.pumps, modelled, strict=False)), {}
        for pump, kw in readings.power_kw.items():
            self.doubts.pop((pump, "power"), None)
            if (expected := by_model.get(pump)) and not _POWER_SHARES[0] <= kw / expected <= _POWER_SHARES[1]:
                why = f"it reads {kw:z.4g} kW, and the model gives {expected:.4g}; check the meter and power_scale"
                self.doubts[pump, "power"] = why
            else:
                sound[pump] = max(kw, 0.0)
        return sound

    def flows(self, readings: ValidReadings, linear: LinearModel, unsure: Collection[str]) -> Iterator[Innovation]:
        belief = self._belief
        sound = belief.row({unknown: 1.0 for unknown in belief.index if unknown.kind is not Kind.DRY})
        for meter in sorted(readings.flows.keys() - unsure):
            output, dead = self._outputs["link", meter], belief.value(Kind.DEAD, meter)
            slopes, offset = linear.slopes[output], linear.offsets[output]
            # A dead meter and a dry pump are rivals for the same missing flow, so their shares add and do not multiply.
            shown = slopes if belief.proven(Kind.DEAD, meter) else slopes * sound
            flow, due = offset + slopes @ belief.filter.mean, offset + shown @ belief.filter.mean
            usual = self.usual_flows[meter] = max(self.usual_flows[meter], abs(due))
            faults = belief.row({Unknown(Kind.DEAD, meter): -due, Unknown(Kind.SHIFT, meter): usual})
            innovation = readings.flows[meter] * self._network.units.m3s_per_flow - flow - faults @ belief.filter.mean
            yield innovation, slopes - dead * shown + faults, _NOISE * max(abs(due), usual / 2)

    def powers(self, readings: ValidReadings, linear: LinearModel, unsure: Collection[str]) -> Iterator[Innovation]:
        """None are taken while a pump that may be dry runs, since the model gives the others' power as if it worked."""
        modelled = dict(zip(self._network.pumps, linear.power_kw.tolist(), strict=True))
        if any(one.kind is Kind.DRY and modelled[one.subject] for one in self._belief.faults):
            return
        for pump, kw in self.power_kw(readings, list(modelled.values())).items():
            if modelled[pump] and pump not in unsure:
                # The model's curve follows the delivery only in steps, and power goes much as the flow does.
                ahead = (1 + self._belief.value(Kind.DELIVERY, pump)) / linear.point.flow_shares.get(pump, 1.0)
                innovation = kw / (modelled[pump] * ahead) - 1 - self._belief.value(Kind.POWER, pump)
                yield innovation, self._belief.row({Unknown(Kind.POWER, pump): 1.0}), _NOISE

    def pressures(self, linear: LinearModel, nodes: Sequence[str], closed: Collection[str]) -> Iterator[Innovation]:
        """`closed` are those of the nodes that lie in closed zones."""
        belief = self._belief
        no_demand = belief.row({one: -1 - belief.value(*one) for one in belief.index if one.kind is Kind.DEMAND})
        for node in nodes:
            pressure, slopes = self.pressures_m[node], linear.slopes[self._outputs["node", node]]
            modelled = linear.offsets[self._outputs["node", node]] + slopes @ belief.filter.mean
            if modelled < STARVED_M or (node, "pressure") in self.doubts:
                continue
            if pressure > modelled + max(slopes @ no_demand, 0.0) + _BEYOND_BELIEF_M:
                why = f"it reads far above the model's {self.words(modelled)}; check its scale"
                self.doubts[node, "pressure"] = why
            else:
                offset = belief.row({Unknown(Kind.OFFSET, node): 1.0})
                innovation = pressure - modelled - offset @ belief.filter.mean
                # Beside a tank, the friction on the way is too doubtful for a pressure to tell of anything else.
                yield (innovation, slopes + offset, _NOISE_M) if node in closed else (innovation, offset, _BESIDE_M)

    def unmoved_since(self, speeds: Mapping[str, float]) -> dict[str, Mapping[str, float]]:
        """Each sensor that has not moved since the pumps ran otherwise, and how they ran. An empty main is steady."""
        steady = {node: self._moved[node] for node in self.pressures_m if (node, "pressure") not in self.doubts}
        return {node: then for node, (pressure, then) in steady.items() if then != speeds and pressure > _MUST_SHOW_M}

    def judge_unmoved(self, node: str, should_have_moved_m: float) -> None:
        if abs(should_have_moved_m) > _MUST_SHOW_M:
            self.doubts[node, "pressure"] = f"it stays at {self.words(self.pressures_m[node])} whatever the pumps do"

    def words(self, metres: float) -> str:
        units = self._network.units
        return f"{metres / units.metres_per_pressure:z.3g} {units.pressure}"
