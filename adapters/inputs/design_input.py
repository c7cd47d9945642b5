"""From a site's [design] table to a sizing problem, and from a design back to a model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters.inputs.files.numbers import read_table
from adapters.inputs.files.text import find_file
from adapters.inputs.site.ids import model_id
from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import naming
from adapters.inputs.site.studies import DesignSection
from optimizer.epanet.inp_text import Line, split_lines
from optimizer.epanet.reader import read_network
from optimizer.studies.design_engine import Sizing
from optimizer.studies.kernels.sizing import UNBUILT_DIAMETER
from optimizer.system import codes as en
from optimizer.system.arrays import Ints
from optimizer.system.errors import InputError
from optimizer.system.limits import RangeLimit
from optimizer.system.network import Network

_MILLIMETRES = {"in": 25.4, "ft": 304.8, "mm": 1.0, "cm": 10.0, "m": 1000.0}
_UNIT_WORDS = {"in": r"\binch|\(in\)", "mm": r"\bmm\b|millimet"}
_LONGEST_ID = 31  # bytes, in EPANET
_DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = 4, 5, 6, 7  # positions in a line of [PIPES]


@dataclass(frozen=True)
class DesignInput:
    """A pipe-sizing problem, with what is needed to report its designs in the user's terms."""

    problem: Sizing
    sizes: tuple[float, ...]  # the problem's diameters, as the price table has them
    unit: str
    price_file: Path

    def written(self, rows: Ints | Sequence[int]) -> str:
        """The user's model with these diameters. A pipe that is not built stays in it, closed."""
        diameters = {pipe: self.problem.diameters[row] for pipe, row in zip(self.problem.pipes, rows, strict=True)}
        lines = split_lines(self.problem.network.text)
        for line in lines:
            if line.section == "[STATUS]" and line.words[0] in diameters:
                line.comment_out()
            elif line.section == "[PIPES]" and line.words[0] in diameters:
                words, diameter = _pipe_words(line), diameters[line.words[0]]
                words[_DIAMETER] = f"{diameter or UNBUILT_DIAMETER:.10g}"
                if words[_STATUS].upper() != "CV":
                    words[_STATUS] = "Open" if diameter else "Closed"
                line.rewrite(words)
        return _text(lines)


def design_input(site: Site) -> DesignInput:
    keys, system = site.keys.design, site.system
    if keys is None:
        raise InputError(f'{site.path}: pipe sizing needs a site file with a [design] table and costs = "prices.csv"')
    price_file = find_file(site.path.parent, keys.costs, f"{site.path}: design.costs")
    own_unit = "mm" if system.network.units.length == "m" else "in"
    table = _price_table(price_file, keys.diameter_unit or own_unit)
    with naming(site.path):
        if not (system.pressures or system.flows or keys.max_velocity):
            raise InputError("design: with no limit the smallest pipes always win; add a [[pressure]] table with a min")
        if keys.min_velocity and keys.max_velocity and keys.min_velocity >= keys.max_velocity:
            raise InputError("design.min_velocity: make it lower than max_velocity")
        sized, doubled = _chosen_pipes(keys, system.network)
    network, duplicates = _with_new_pipes(system.network, sized, doubled, keys.roughness)
    pipes, unit = (*sized, *duplicates), keys.diameter_unit or own_unit
    velocities = [RangeLimit(pipes, min=keys.min_velocity)] if keys.min_velocity else []
    if keys.max_velocity:
        velocities.append(RangeLimit(_pipes(network), max=keys.max_velocity))
    optional, table = frozenset(pipes if 0 in table else duplicates), {0.0: 0.0} | table
    diameters = tuple(round(size * _MILLIMETRES[unit] / _MILLIMETRES[own_unit], 6) for size in table)
    limits = system.pressures, tuple(velocities), system.flows
    return DesignInput(
        Sizing(network, pipes, optional, diameters, tuple(table.values()), *limits), tuple(table), unit, price_file
    )


def _price_table(path: Path, unit: str) -> dict[float, float]:
    """Read the price of each diameter, smallest diameter first."""
    table = read_table(path)
    columns = _columns(path, table.headers)
    for other, words in _UNIT_WORDS.items():
        if other != unit and re.search(words, table.headers[columns[0]], re.IGNORECASE):
            raise InputError(
                f'{path}: its diameters are headed "{table.headers[columns[0]]}" but would be read in {unit}; '
                f'set design.diameter_unit = "{other}", or mend the heading'
            )
    prices: dict[float, float] = {}
    for line, (diameter, price) in zip(table.lines, table.rows[:, columns].tolist(), strict=True):
        if diameter < 0 or price < 0:
            raise InputError(f"{path}: line {line}: a diameter or a price is negative; mend it")
        if prices.setdefault(diameter, price) != price:
            raise InputError(f"{path}: line {line}: diameter {diameter:g} has a second price; keep one")
    if not np.any(list(prices)):
        raise InputError(f"{path}: there is no diameter above 0; write rows like 300,45.7")
    return dict(sorted(prices.items()))


def _columns(path: Path, headers: Sequence[str]) -> list[int]:
    """Return the positions of the diameter column and the price column."""
    prices = [k for k, header in enumerate(headers) if re.search("cost|price", header, re.IGNORECASE)]
    diameters = [k for k, header in enumerate(headers) if "diam" in header.lower() and k not in prices]
    if len(headers) == 2:
        return [1, 0] if prices == [0] or diameters == [1] else [0, 1]
    if len(prices) != 1 or len(diameters) != 1:
        raise InputError(f'{path}: it has {len(headers)} columns of numbers; head one "diameter" and one "price"')
    return [*diameters, *prices]


def _pipes(network: Network) -> tuple[str, ...]:
    return tuple(name for name, link in network.links.items() if link.kind <= en.PIPE)


def _chosen_pipes(keys: DesignSection, network: Network) -> tuple[list[str], list[str]]:
    """Return the pipes to be sized, and the pipes that may get a duplicate."""
    known = dict.fromkeys(_pipes(network))
    listed, fixed, doubled = (
        list(dict.fromkeys(model_id(str(name), f"design.{key}", known, "pipe") for name in getattr(keys, key) or ()))
        for key in ("pipes", "fixed", "duplicates")
    )
    if both := [name for name in listed if name in fixed]:
        raise InputError(f"design.fixed: pipe {both[0]} is in design.pipes too; keep it in one")
    sized = [name for name in known if name not in fixed] if keys.pipes is None and not doubled else listed
    if not sized and not doubled:
        raise InputError("design: no pipe is left to size; name some in pipes or in duplicates")
    return sized, doubled


def _with_new_pipes(
    network: Network, sized: Sequence[str], doubled: Sequence[str], roughness: float | None
) -> tuple[Network, list[str]]:
    """Return the network with the duplicates added, and their ids."""
    lines, duplicates = [], []
    for line in split_lines(network.text):
        lines.append(line)
        name = line.words[0] if line.section == "[PIPES]" else None
        if name is None or (name not in sized and name not in doubled):
            continue
        words = _pipe_words(line)
        words[_ROUGHNESS] = f"{roughness:g}" if roughness else words[_ROUGHNESS]
        if name in sized:
            line.rewrite(words)
        if name in doubled:
            stem = name.encode()[: _LONGEST_ID - 8].decode(errors="ignore")
            ids = (f"{stem}-dup{k or ''}" for k in range(len(network.links) + 1))
            duplicates.append(next(new for new in ids if new not in network.links and new not in duplicates))
            lines.append(Line("[PIPES]", ""))
            lines[-1].rewrite([duplicates[-1], *words[1:]])
    return read_network(_text(lines), network.name), duplicates


def _pipe_words(line: Line) -> list[str]:
    """Return all eight fields of a line in [PIPES], with EPANET's defaults for those that are left out."""
    words = line.words
    words += ["330", "10", "130"][len(words) - 3 :]  # EPANET's default length, diameter and roughness
    if len(words) == _MINOR_LOSS or words[_MINOR_LOSS][0].isalpha():
        words.insert(_MINOR_LOSS, "0")
    return [*words, "Open"][: _STATUS + 1]


def _text(lines: Sequence[Line]) -> str:
    return "\n".join([*(line.text for line in lines), "[END]\n"])
