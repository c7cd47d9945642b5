"""Turn the input errors in EPANET's report into messages that name the line and say how to mend it."""

import itertools
import re

from optimizer.epanet.inp_index import Curve, InpIndex, NumberedLine, numbers

_MOST_SHOWN = 5
_ERROR = re.compile(r"(?:Input )?Error (?!200|110)(\d+): ?(.*)")  # 200 and 110 only say that there were others
_PLURAL_SECTIONS = re.compile(  # EPANET 1 also took their names in the singular
    r"\[(JUNCTION|RESERVOIR|TANK|PIPE|PUMP|VALVE|DEMAND|PATTERN|CURVE|CONTROL|RULE|SOURCE|REACTION|TIME|OPTION)\]"
)
_NOT_HYDRAULIC = ("", "[TITLE]", "[TAGS]", "[LABELS]", "[COORDINATES]", "[VERTICES]", "[BACKDROP]")
_DEFINED_IN = {225: "[TANKS]", 226: "[PUMPS]", 227: "[PUMPS]", 230: "[CURVES]", 233: "[JUNCTIONS]", 234: "[JUNCTIONS]"}


def input_faults(report: str, text: str) -> list[str]:
    model = InpIndex(text)
    lines = [" ".join(line.split()) for line in report.splitlines()]
    errors = [(found, after) for line, after in itertools.pairwise([*lines, ""]) if (found := _ERROR.match(line))]
    faults = [_explain(int(found[1]), found[2], after, model) for found, after in errors[:_MOST_SHOWN]]
    if faults and "\u00a0" in text:
        number = text.count("\n", 0, text.index("\u00a0")) + 1
        faults.append(f"line {number} holds a no-break space, which EPANET does not take for a space")
    return faults + [f"and {len(errors) - _MOST_SHOWN} more"] * (len(errors) > _MOST_SHOWN)


def false_number(text: str) -> str | None:
    """Name the first line with "nan" or "inf", which scripts write for missing data and EPANET takes for numbers."""
    if not re.search(r"\s[-+]?(nan|inf)\s", text, re.IGNORECASE):
        return None
    model = [line for line in InpIndex(text).all if line.section not in _NOT_HYDRAULIC]
    suspects = {"nan", "-nan", "inf", "+inf", "-inf"} - {line.text.split()[0].lower() for line in model}
    line = next((line for line in model if suspects.intersection(line.text.lower().split())), None)
    return f"line {line.number}: a value is not a number: {line.text}. Fill it in" if line else None


def _explain(code: int, message: str, quoted: str, model: InpIndex) -> str:
    message = message.removesuffix(": section contents ignored.").rstrip(":")
    line = _faulty_line(code, message, quoted.split(";")[0].strip(), model)
    if line is None:
        return f"{message} (error {code})"
    mend = _old_form(code, line) or _mend(code, line, model)
    return f"line {line.number}: {message} (error {code}): {line.text}" + (f". {mend}" if mend else "")


def _faulty_line(code: int, message: str, quoted: str, model: InpIndex) -> NumberedLine | None:
    """The line that the report quotes, or else the one that defines the element that it names."""
    if same := [line for line in model.all if line.text == quoted]:
        in_section = [line for line in same if line.section in message] or same
        return in_section[-1 if code == 215 else 0]  # of a duplicate, the second
    named = model.section(_DEFINED_IN[code]) if code in _DEFINED_IN else []
    return next((line for line in named if message.endswith(" " + line.words[0])), None)


def _old_form(code: int, line: NumberedLine) -> str | None:
    """If the line is in the form of an earlier EPANET, say how to write it today."""
    words = line.words
    if code == 299 and (old := _PLURAL_SECTIONS.fullmatch(line.section)):
        return f"This section is obsolete: EPANET 1 wrote it. Rename it [{old[1]}S]"
    if line.section == "[DEMANDS]" and words[0].upper().startswith("MULT") and len(words) == 2:
        return f"This form is obsolete. Put DEMAND MULTIPLIER {words[1]} in [OPTIONS] in its place"
    if line.section != "[PUMPS]" or not numbers(values := words[3:]):
        return None
    begin = f"This form is obsolete: EPANET 1 wrote it. Write {line.text.rsplit(' ', len(values))[0]}"
    match values:
        case [power]:
            return f"{begin} POWER {power}"
        case [head, flow]:
            points = [(flow, head)]
        case [shutoff, head, flow, far_head, far_flow, *_]:
            points = [("0", shutoff), (flow, head), (far_flow, far_head)]
        case _:
            return None
    curve = re.sub(r"\s", "_", f"{words[0]}-head")
    return f"{begin} HEAD {curve}, and add to [CURVES]: " + ", then ".join(f"{curve} {x} {y}" for x, y in points)


def _mend(code: int, line: NumberedLine, model: InpIndex) -> str | None:
    name, last = line.words[0], line.words[-1]
    if code == 202 and re.search(r"\d,\d", line.text):
        return "Write numbers with a decimal point, and with no thousands separator"
    if code == 206 and line.section == "[ENERGY]" and numbers([last]):
        return f"A pump's own efficiency is the id of a curve; for a fixed {last}%, give that curve one point"
    if code == 217 and line.after("EFFI"):
        return "Write the efficiency as a percentage above zero, such as 75"
    if code == 225:
        return _tank_mend(line, model.volume_curves.get(name))
    if code == 226:
        return "After its two nodes, write HEAD and the id of a curve, or POWER and a number"
    if code == 227 and (curve := model.head_curves.get(name)):
        return f"On head {curve}, the head must fall as the flow rises"
    if code == 230 and (curve := model.curves.get(name)):
        return _curve_mend(curve, model)
    return None


def _tank_mend(line: NumberedLine, curve: Curve | None) -> str | None:
    if len(levels := numbers(line.words[2:5])) < 3:
        return None
    initial, bottom, top = levels
    if curve is None or not bottom <= initial <= top:
        return "After the elevation come the initial, minimum and maximum levels; the first lies between the others"
    if min(curve.x) <= bottom and top <= max(curve.x):
        return f"List the points of volume {curve} from the lowest level up, each as level, then volume"
    swapped = min(curve.y) <= bottom and top <= max(curve.y) < max(curve.x)
    mend = "its axes look swapped: write the level first, then the volume" if swapped else "extend it"
    return f"Volume {curve} must cover the levels from {bottom:g} to {top:g}; {mend}"


def _curve_mend(curve: Curve, model: InpIndex) -> str:
    axes = (
        (model.volume_curves, "level", "volume"),
        (model.head_curves, "flow", "head"),
        (model.efficiency_curves, "flow", "efficiency"),
    )
    x, y = next(((x, y) for curves, x, y in axes if curve in curves.values()), ("x", "y"))
    mend = f"Write each point as {x}, then {y}, in order of rising {x}, and no {x} twice"
    return mend + "; the axes may be swapped" * all(a < b for a, b in itertools.pairwise(curve.y))
