"""Read TOML that was typed by hand, and say what is wrong with it in its writer's terms."""

import re
import tomllib
from pathlib import Path
from typing import Any

from adapters.inputs.files.text import LARGEST_SITE_FILE, read_text
from optimizer.system.errors import InputError

_FILE_NAME = re.compile(r'(?<==)[ \t]*"[^"\n]*\.(?:inp|csv|txt|pem|der|key|crt)"', re.IGNORECASE)
_BACKSLASH = re.compile(r"\\(\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?")
_MENDS = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotation marks (")'),
    (r"\u00a0", "it holds a no-break space; type the line again"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write the number with a decimal point"),
    (r"=\s*(?i:true|false)\b(?<!true)(?<!false)", "write true and false in lower case"),
    (
        r'^\[+[^\]"]*[^\]"\[A-Za-z0-9_.-][^\]"]*\]',
        'put an id with spaces, accents or signs in quotes: [tanks."Côte 2"]',
    ),
    (r"\\", "write a backslash twice, or use forward slashes"),
    (r"^[^=]+=\s*[^\s\"'\[{]*[A-Za-z:%]", 'put text, durations and times in quotation marks, like "15min"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, LARGEST_SITE_FILE)
    try:
        return tomllib.loads(_FILE_NAME.sub(_keep_backslashes, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or too deeply nested; shorten it") from None


def _keep_backslashes(name: re.Match[str]) -> str:
    r"""To TOML, the Windows path "models\north.inp" holds a line break."""
    return _BACKSLASH.sub(lambda escape: escape[0] if escape[1] else "\\\\", name[0])


def _explain(error: str, text: str) -> str:
    if re.search(r"^\s*\[(JUNCTIONS|PIPES)\]", text, re.MULTILINE | re.IGNORECASE):
        return "this is an EPANET model, not a site file; give it a name that ends in .inp"
    found = re.search(r" \(at line (\d+), column \d+\)", error)
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    mend = next((mend for sign, mend in _MENDS if re.search(sign, line)), "mend that line")
    if "twice" in error or "overwrite" in error:
        mend = "it is given twice; keep one"
    return f"line {number}: not valid TOML ({error.split(' (at ')[0]}): {line}; {mend}"
