"""Look up a model's lines by section, and its curves by owner, with their line numbers.

This serves messages that name a line, and checks of data that EPANET discards once it has read them.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from optimizer.epanet.inp_text import scan, words_of


class NumberedLine(NamedTuple):
    """A heading or a line of data, with its place in the file."""

    number: int
    section: str
    text: str  # with no comment, and one space between words

    @property
    def words(self) -> list[str]:
        return words_of(self.text)

    def after(self, keyword: str, start: int = 0) -> str | None:
        """The word after a keyword, which EPANET knows by its first letters."""
        words = self.words[start:]
        return next((words[k + 1] for k in range(len(words) - 1) if words[k].upper().startswith(keyword)), None)


class Curve(NamedTuple):
    """A curve as the file gives it."""

    name: str
    line: int  # of its first point
    x: tuple[float, ...]
    y: tuple[float, ...]

    def __str__(self) -> str:
        return f"curve {self.name} (line {self.line})"


class InpIndex:
    """The headings, data lines and curves of a model's text."""

    def __init__(self, text: str) -> None:
        self.all: list[NumberedLine] = []
        self._sections: dict[str, list[NumberedLine]] = defaultdict(list)
        for number, (section, data, _) in enumerate(scan(text), 1):
            if data:
                self.all.append(NumberedLine(number, section, " ".join(data.split())))
                if not data.startswith("["):
                    self._sections[section].append(self.all[-1])

    def section(self, name: str) -> list[NumberedLine]:
        """The data lines of a section, without its heading."""
        return self._sections[name]

    @cached_property
    def curves(self) -> dict[str, Curve]:
        curves: dict[str, Curve] = {}
        for line in self.section("[CURVES]"):
            name, *rest = line.words
            if len(point := numbers(rest[:2])) == 2:
                curve = curves.get(name, Curve(name, line.number, (), ()))
                curves[name] = curve._replace(x=(*curve.x, point[0]), y=(*curve.y, point[1]))
        return curves

    @cached_property
    def volume_curves(self) -> dict[str, Curve]:
        """The volume curve of each tank that has one."""
        tanks = (line.words for line in self.section("[TANKS]"))
        return {words[0]: self.curves[words[7]] for words in tanks if len(words) > 7 and words[7] in self.curves}

    @cached_property
    def head_curves(self) -> dict[str, Curve]:
        """The head curve of each pump that has one."""
        named = {line.words[0]: line.after("HEAD", 3) for line in self.section("[PUMPS]")}
        return {pump: self.curves[name] for pump, name in named.items() if name in self.curves}

    @cached_property
    def efficiency_curves(self) -> dict[str, Curve]:
        """The efficiency curve of each pump that has one."""
        lines = (line for line in self.section("[ENERGY]") if line.text.upper().startswith("PUMP"))
        return {line.words[1]: self.curves[name] for line in lines if (name := line.after("EFFI", 2)) in self.curves}


def numbers(words: list[str]) -> list[float]:
    """The words as numbers, or an empty list if any of them is not a number."""
    try:
        return [float(word) for word in words]
    except ValueError:
        return []
