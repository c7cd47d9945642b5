"""Text for a terminal. Ids and subjects come from outside, and must neither forge a line nor steer the screen."""

import re

# Control characters, Unicode's own line breaks, and the marks that reverse the order of text.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(line: str) -> str:
    r"""One line, with whatever is not text spelt out, as in `\x1b`."""
    return _NOT_TEXT.sub(lambda found: found[0].encode("unicode_escape").decode(), line)


def printable_lines(text: str) -> str:
    """For a text whose line breaks are pumpd's own."""
    return "\n".join(map(printable, text.split("\n")))
