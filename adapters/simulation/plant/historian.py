"""A historian for the simulated plant: it writes what the instruments say, a row for each minute."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from adapters.inputs.site.load import Site
from adapters.inputs.site.opcua import NODE_ID
from adapters.opcua.tags import Role, Tag, possible_tags
from adapters.reports.output import unwritable
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.estimation.unknowns import unseen_valves
from controller.ports import Reading, Readings
from optimizer.system.clock import iso

KINDS = {  # what a history holds, and the word for it in a column's name
    Role.LEVEL: "level",
    Role.RUNNING: "running",
    Role.AVAILABLE: "available",
    Role.ACTUAL_SPEED: "speed",
    Role.FLOW: "flow",
    Role.POWER: "power",
    Role.PRESSURE: "pressure",
}


def logged_tags(site: Site) -> list[Tag]:
    """All that a history could hold of this site, whether or not the site file gives it a tag."""
    metered = [f"pumps.{link}.flow_tag" for link in site.keys.meters]
    valves = [Tag(f"valves.{link}.opened_tag", "", Role.RUNNING, link) for link in unseen_valves(site.system)]
    return [tag for tag in possible_tags(site) if tag.role in KINDS and tag.key not in metered] + valves


def plain_name(tag: Tag) -> str:
    return f"{tag.subject}.{KINDS[tag.role]}"


def column_name(tag: Tag) -> str:
    """A tag's own name, without its namespace."""
    node = NODE_ID.fullmatch(tag.node)
    return node["id"].removeprefix("s=") if node else plain_name(tag)


@contextmanager
def recording(plant: SimulatedPlant, path: Path) -> Iterator[None]:
    """Write the plant's history for as long as this lasts."""
    first = _by_role(plant.readings())
    tags = [tag for tag in logged_tags(plant.site) if tag.subject in first[tag.role]]
    try:
        file = path.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise unwritable(path, error) from None
    rows = csv.writer(file)

    def record() -> None:
        read = _by_role(plant.readings())
        rows.writerow([iso(plant.now), *(_cell(tag, read[tag.role][tag.subject]) for tag in tags)])
        file.flush()

    with file:
        rows.writerow(["time", *map(column_name, tags)])
        record()
        before, plant.each_minute = plant.each_minute, record
        try:
            yield
        finally:
            plant.each_minute = before


def _by_role(readings: Readings) -> dict[Role, Mapping[str, Reading]]:
    return {
        Role.LEVEL: readings.levels,
        Role.RUNNING: readings.running,
        Role.AVAILABLE: readings.available,
        Role.ACTUAL_SPEED: readings.speeds,
        Role.FLOW: readings.flows,
        Role.POWER: readings.power_kw,
        Role.PRESSURE: readings.pressures,
    }


def _cell(tag: Tag, reading: Reading) -> str:
    return "Bad" if reading.fault else f"{round(tag.to_raw(reading.value), 4):z.10g}"
