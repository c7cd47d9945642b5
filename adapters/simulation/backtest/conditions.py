"""What a backtest's plant was put through, so that no figure is passed on without its assumptions."""

import math
from collections import defaultdict
from pathlib import Path

from adapters.simulation.plant.faults import Disturbances, Event
from adapters.simulation.plant.log import PlantLog


def conditions(log: PlantLog, disturbances: Disturbances) -> str:
    bias, plc = disturbances.demand_bias, disturbances.plc
    differences = [
        (disturbances.demand, "demand replayed from a file"),
        (bias, f"{abs(bias) * 100:g}% {'more' if bias > 0 else 'less'} demand"),
        (disturbances.demand_noise, f"{disturbances.demand_noise * 100:g}% noise on each hour's demand"),
        (disturbances.wear, f"{disturbances.wear * 100:g}% wear on the pumps"),
        (plc.start_delay, f"pumps that take {plc.start_delay:g} s to start"),
        (plc.report_every, f"levels reported every {plc.report_every:g} s"),
        (plc.keeps_band, "a PLC that keeps the band"),
        *(
            (True, f"{one.pump} cut out from {one.tank} at {one.acts_at:g} until {one.resets_at:g}")
            for one in plc.interlocks
        ),
        *((True, f"the duty rotating among {', '.join(pumps)}") for pumps in plc.rotations),
        *(
            (True, f"an altitude valve that shuts {tank} at {at:g}")
            for tank, at in disturbances.altitude_valves.items()
        ),
    ]
    series: dict[str, list[Event]] = defaultdict(list)
    for event in disturbances.events:
        series[f"{event.fault} of {event.subject}" if event.subject else event.fault].append(event)
    found = [words for given, words in differences if given]
    found += [f"{name} {_when(log, events)}" for name, events in series.items()]
    if disturbances.plant:
        other = f"The plant is {Path(disturbances.plant.name).name}, and not the model that pumpd plans on"
        return f"{other}, with {'; '.join(found)}." if found else f"{other}."
    if not found:
        return "The plant is the model itself, with the very demand that pumpd expects, and nothing fails."
    return f"The plant is the model with {'; '.join(found)}."


def _when(log: PlantLog, events: list[Event]) -> str:
    first, time = events[0], log.system.clock.hour_and_minute
    begin = f"from {time(max(first.begin, log.start))}"
    if len(events) > 1:
        return f"{len(events)} times {begin}"
    return f"{begin} to {time(first.end)}" if math.isfinite(first.end) else begin
