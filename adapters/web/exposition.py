"""Prometheus's text format, for gauges and counters.

The library's own writer checks every name of every sample, which on a large site takes most of a scrape's time, and a
scrape holds up the controlling loop.
"""

import functools

from prometheus_client import CollectorRegistry

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
_SPELLING = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}


def exposition(registry: CollectorRegistry) -> bytes:
    lines = []
    for family in registry.collect():
        name = f"{family.name}_total" if family.type == "counter" else family.name
        lines += [f"# HELP {name} {family.documentation}\n", f"# TYPE {name} {family.type}\n"]
        for sample in family.samples:
            value = repr(float(sample.value))
            lines.append(f"{name}{_labels(*sample.labels.items())} {_SPELLING.get(value, value)}\n")
    return "".join(lines).encode()


@functools.cache  # a site has a fixed set of labels, so the cache cannot grow without end
def _labels(*labels: tuple[str, str]) -> str:
    pairs = ",".join(f'{name}="{value.translate(_ESCAPES)}"' for name, value in sorted(labels))
    return f"{{{pairs}}}" if pairs else ""
