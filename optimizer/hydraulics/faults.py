"""Turn the input errors in EPANET's report into messages that name the line and the mend."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

_MOST_SHOWN = 5
_ERROR = re.compile(r"(?:Input )?Error (?!200|110)(\d+): ?(.*)")  # 200 and 110 only say that there were others
_OLD_SECTIONS = {"[CONTROL]": "[CONTROLS]", "[REACTION]": "[REACTIONS]"}  # as EPANET 1 spelled them
_NOT_HYDRAULIC = ("", "[TITLE]", "[TAGS]", "[LABELS]", "[COORDINATES]", "[VERTICES]", "[BACKDROP]", "[END]")
_DEFINED_IN = {225: "[TANKS]", 226: "[PUMPS]", 227: "[PUMPS]", 230: "[CURVES]", 233: "[JUNCTIONS]", 234: "[JUNCTIONS]"}


class _Line(NamedTuple):
    number: int
    section: str
    text: str


def input_faults(report: str, text: str) -> list[str]:
    model = list(_lines(text))
    lines = [" ".join(line.split()) for line in report.splitlines()]
    errors = [(found, after) for line, after in itertools.pairwise([*lines, ""]) if (found := _ERROR.match(line))]
    faults = [_explain(int(found[1]), found[2], after, model) for found, after in errors[:_MOST_SHOWN]]
    if faults and "\u00a0" in text:
        number = text.count("\n", 0, text.index("\u00a0")) + 1
        faults.append(f"line {number} holds a no-break space, which EPANET does not take for a space")
    return faults + [f"and {len(errors) - _MOST_SHOWN} more"] * (len(errors) > _MOST_SHOWN)


def false_number(text: str) -> str | None:
    """EPANET takes "nan" and "inf" for numbers, and scripts write them for missing data."""
    if not re.search(r"\s[-+]?(nan|inf)\s", text, re.IGNORECASE):
        return None
    model = [line for line in _lines(text) if line.section not in _NOT_HYDRAULIC]
    suspects = {"nan", "-nan", "inf", "+inf", "-inf"} - {line.text.split()[0].lower() for line in model}
    line = next((line for line in model if suspects.intersection(line.text.lower().split())), None)
    return f"line {line.number}: a value is not a number: {line.text}. Fill it in" if line else None


def _lines(text: str) -> Iterator[_Line]:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.split(";")[0].split():
            section = words[0].upper() if words[0].startswith("[") else section
            yield _Line(number, section, " ".join(words))


def _explain(code: int, message: str, quoted: str, model: list[_Line]) -> str:
    message = message.removesuffix(": section contents ignored.").rstrip(":")
    line = _culprit(code, message, quoted.split(";")[0].strip(), model)
    if line is None:
        return f"{message} (error {code})"
    return f"line {line.number}: {message} (error {code}): {line.text}{_mend(code, line, model)}"


def _culprit(code: int, message: str, quoted: str, model: list[_Line]) -> _Line | None:
    """The line that the report quotes, or else the one that defines the element that it names."""
    if same := [line for line in model if line.text == quoted]:
        in_section = [line for line in same if line.section in message] or same
        return in_section[-1 if code == 215 else 0]  # of a duplicate, the second
    named = (line for line in model if line.section == _DEFINED_IN.get(code))
    return next((line for line in named if message.endswith(" " + line.text.split()[0])), None)


def _mend(code: int, line: _Line, model: list[_Line]) -> str:
    if code == 299 and line.section in _OLD_SECTIONS:
        return f". This section is obsolete: EPANET 1 wrote it. Rename it {_OLD_SECTIONS[line.section]}"
    if code == 202 and re.search(r"\d,\d", line.text):
        return ". Write numbers with a decimal point, and with no thousands separator"
    if code == 227 and (curve := re.search(r" HEAD (\S+)", line.text, re.IGNORECASE)):
        points = (point for point in model if point.section == "[CURVES]" and point.text.split()[0] == curve[1])
        where = next((f" (line {point.number})" for point in points), "")
        return f". On head curve {curve[1]}{where}, the head must fall as the flow rises"
    return ""
