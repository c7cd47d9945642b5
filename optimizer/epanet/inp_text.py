"""Split a model's text into lines and sections, and edit it.

A model that is edited as text keeps its comments and decimals, and can be read by the same versions of EPANET.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from optimizer.system.clock import HOUR
from optimizer.system.network import Network

_WORD = re.compile(r'"[^"]*"|\S+')
SPARE_LINK = "pumpd-spare"


@dataclass
class Line:
    """One line of a model's text, which can be rewritten in place."""

    section: str  # empty for a heading, a comment or a blank line
    text: str

    @property
    def words(self) -> list[str]:
        return words_of(self.text.split("\n")[0])

    def rewrite(self, words: list[str]) -> None:
        _, mark, comment = self.text.partition(";")
        self.text = " ".join([*map(quoted, words), mark + comment]).rstrip()

    def replace(self, new_lines: list[list[str]]) -> None:
        """Replace the line by any number of lines, each given as its words. `words` then gives those of the first."""
        if new_lines:
            self.rewrite(new_lines[0])
            self.text += "".join("\n" + " ".join(map(quoted, words)) for words in new_lines[1:])
        else:
            self.comment_out()

    def comment_out(self) -> None:
        self.section, self.text = "", ";" + self.text.replace("\n", "\n;")


def words_of(line: str) -> list[str]:
    """The words of a line, up to its comment. A word in quotes may hold spaces."""
    return [word.strip('"') for word in _WORD.findall(line.split(";")[0])]


def scan(text: str) -> Iterator[tuple[str, str, str]]:
    """Yield, for each line before [END], its section, its text without the comment, and its whole text."""
    section = ""
    for line in text.split("\n"):
        data = line.split(";")[0].strip()
        if data.startswith("["):
            name, bracket, _ = data.split()[0].upper().partition("]")
            section = name + bracket
        if section == "[END]":
            return
        yield section, data, line


def split_lines(text: str) -> list[Line]:
    """Split a model, up to [END], into lines that can be edited and joined again."""
    return [Line(section if data and not data.startswith("[") else "", line) for section, data, line in scan(text)]


def join_lines(lines: list[Line]) -> str:
    return "\n".join(line.text for line in lines) + "\n"


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def clock_text(seconds: float) -> str:
    """Write a time as H:MM:SS, in such a way that EPANET reads back the same second."""
    whole = round(seconds)
    hours, minutes, rest = whole // HOUR, whole % HOUR // 60, whole % 60
    # EPANET goes through decimal hours and cuts the fraction off, which would make some times a second early.
    falls_short = (hours + minutes / 60 + rest / HOUR) * HOUR < whole
    return f"{hours}:{minutes:02}:{rest:02}{'.1' * falls_short}"


def release_from_rules(lines: list[Line], links: Collection[str], network: Network) -> None:
    """Stop the rules acting on these links, and leave their other actions working."""
    spare_ends = None
    for rule in list(rules_in(lines)):
        keywords = [line.words[0].upper() for line in rule]
        actions = [line for line in rule[keywords.index("THEN") :] if len(line.words) > 2] if "THEN" in keywords else []
        taken = [line for line in actions if line.words[2] in links]
        if len(taken) == len(actions):
            for line in rule:
                line.comment_out()
            continue
        for line in taken:  # a rule needs its THEN, so the action is redirected to a spare pipe that stays closed
            spare_ends = network.links[line.words[2]].ends
            line.rewrite([line.words[0], "PIPE", SPARE_LINK, "STATUS", "IS", "CLOSED"])
    if spare_ends:
        ends = " ".join(quoted(name) for name, index in network.nodes.items() if index in spare_ends)
        first_rule = next(k for k, line in enumerate(lines) if line.section == "[RULES]")
        lines.insert(first_rule, Line("", f"[PIPES]\n{SPARE_LINK} {ends} 1000 1 100 0 CLOSED\n[RULES]"))


def rules_in(lines: list[Line]) -> Iterator[list[Line]]:
    """Yield the lines of each rule."""
    rule: list[Line] = []
    for line in lines:
        if line.section == "[RULES]":
            if rule and line.words[0].upper() == "RULE":
                yield rule
                rule = []
            rule.append(line)
    if rule:
        yield rule
