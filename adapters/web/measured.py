"""The metrics of measured pumps and pressures, and of where the model differs."""

from collections.abc import Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from adapters.web.families import JOULES_PER_KWH, gauges
from controller.operator.status import Status
from optimizer.system.network import Units


def measured_metrics(status: Status, units: Units) -> Iterator[Metric]:
    def pumps(name: str, text: str, field: str, scale: float = 1.0) -> Metric:
        return gauges(f"pump_{name}", text, "pump", _scaled(status.pumps, field, scale))

    def sensors(name: str, text: str, field: str) -> Metric:
        return gauges(f"{name}_meters", text, "node", _scaled(status.pressures, field, units.metres_per_pressure))

    flow, energy = "flow_cubic_meters_per_second", "energy_joules_per_cubic_meter"
    yield pumps("speed_ratio", "The measured relative speed.", "speed")
    yield pumps("power_watts", "The measured power.", "power_kw", 1e3)
    yield pumps(flow, "The measured flow.", "flow", units.m3s_per_flow)
    yield pumps(f"curve_{flow}", "The flow that its curve would give now.", "curve_flow", units.m3s_per_flow)
    yield pumps(energy, "The measured power over the measured flow.", "kwh_per_m3", JOULES_PER_KWH)
    yield pumps(f"curve_{energy}", "The same, as its curves would give now.", "curve_kwh_per_m3", JOULES_PER_KWH)
    yield pumps("flow_ratio", "The steady share of its curve's flow that it gives.", "flow_share")
    yield pumps("efficiency_ratio", "The steady share of its curve's efficiency.", "efficiency_share")
    yield sensors("pressure", "The measured pressure, as a head of water.", "pressure")
    yield sensors("pressure_min", "The lowest pressure allowed there.", "min")
    yield sensors("pressure_offset", "How far above the corrected model it steadily reads.", "offset")
    yield from _differences(status, units)


def _differences(status: Status, units: Units) -> tuple[Metric, Metric]:
    def family(unit: str, text: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"pumpd_model_difference_{unit}", text, labels=["kind", "subject"])

    shares = family("ratio", "Where the model differs: the plant's figure as a share of the model's.")
    heights = family("meters", "Where the model differs: a level, or a pressure as a head of water.")
    for one in status.model:
        if one.kind.is_share:
            shares.add_metric([one.kind, one.subject], one.value)
        else:
            metres = units.metres_per_pressure if one.subject in status.pressures else units.metres_per_length
            heights.add_metric([one.kind, one.subject], one.value * metres)
    return shares, heights


def _scaled(records: Mapping[str, object], field: str, scale: float) -> dict[str, float | None]:
    return {name: (value := getattr(record, field)) and value * scale for name, record in records.items()}
