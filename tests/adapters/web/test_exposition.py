import math

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from adapters.web.exposition import exposition


def test_metrics_are_written_as_the_library_would_write_them():
    levels = GaugeMetricFamily("level", "A level.", labels=["tank", "hour"])
    for tank, value in [("plain", 0.1), ('a "b" \\ c\n', math.inf), ("Côte", -math.inf), ("", math.nan), ("on", True)]:
        levels.add_metric([tank, "01"], value)
    families = [levels, CounterMetricFamily("polls", "Polls.", 3), GaugeMetricFamily("unknown", "No sample.")]
    registry = CollectorRegistry()
    registry.register(type("Fixed", (), {"collect": lambda _: families})())
    assert exposition(registry) == generate_latest(registry)
