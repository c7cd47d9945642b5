"""Make a model's controls and rules on time come round with each cycle of its patterns."""

import itertools

from optimizer.epanet.inp_text import Line, clock_text, rules_in
from optimizer.system import codes as en
from optimizer.system.clock import DAY
from optimizer.system.controls import Control, Premise
from optimizer.system.network import Network


def timers(network: Network, control: Control) -> list[int]:
    """The times in the first cycle at which a control acts by the clock."""
    cycle, time = network.cycle_days * DAY, int(control.value)
    if control.kind == en.TIMEOFDAY:
        return list(range((time - network.start_clock) % DAY, cycle, DAY))
    if control.kind != en.TIMER or time > cycle:
        return []
    # A control at the very end of a cycle gives way to one at the beginning of the next.
    others = ((other.link, other.kind, other.value) for other in network.controls.simple)
    return [] if time == cycle and (control.link, en.TIMER, 0) in others else [time]


def shift_controls(lines: list[Line], network: Network, begin: int, seconds: int) -> None:
    """Rewrite a model's controls and rules for a run of so many seconds whose time zero is model time `begin`."""
    cycle = network.cycle_days * DAY
    zeros = range(-(begin % cycle), seconds, cycle)  # when each cycle begins, in the new time
    controls = [line for line in lines if line.section == "[CONTROLS]"]
    enabled = _enabled([[line] for line in controls])
    for (line,), control in zip(enabled, network.controls.simple, strict=True):
        if control.kind == en.TIMER:
            times = [zero + time for zero in zeros for time in timers(network, control) if 0 <= zero + time < seconds]
            line.replace([[*line.words[:3], "AT", "TIME", clock_text(time)] for time in times])
    for rule_lines, rule in zip(_enabled(list(rules_in(lines))), network.controls.rules, strict=True):
        premises = list(zip(rule_lines[1:], rule.premises, strict=False))
        starts = [k for k, (_, premise) in enumerate(premises) if k == 0 or premise.join != en.R_OR]
        for first, end in itertools.pairwise([*starts, len(premises)]):
            if any(premise.variable == en.R_TIME for _, premise in premises[first:end]):
                _repeat_premises(premises[first:end], zeros)


def _enabled(entries: list[list[Line]]) -> list[list[Line]]:
    """Return the controls or rules that are not marked DISABLED, and comment out those that are.

    EPANET 2.2 does not know the word, and 2.3 ignores it in a control on a junction's pressure.
    """
    enabled = []
    for entry in entries:
        if any(line.words[-1].upper() == "DISABLED" and len(line.words) not in (2, 3) for line in entry):
            for line in entry:
                line.comment_out()
        else:
            enabled.append(entry)
    return enabled


def _repeat_premises(alternatives: list[tuple[Line, Premise]], zeros: range) -> None:
    """Rewrite premises that are joined by OR, so that their times come round with each cycle.

    For each cycle it writes: one of the premises holds, with its time shifted, or the time lies outside that cycle.
    """
    first_line, written = alternatives[0][0], list[list[str]]()
    for zero in zeros:
        premises = [
            [*line.words[1:4], clock_text(max(zero + premise.value, 0))]
            if premise.variable == en.R_TIME
            else line.words[1:]
            for line, premise in alternatives
        ]
        premises += [["SYSTEM", "TIME", "<", clock_text(zero)]] if zero != zeros[0] else []
        premises += [["SYSTEM", "TIME", ">=", clock_text(zero + zeros.step)]] if zero != zeros[-1] else []
        joins = ["AND" if written else first_line.words[0], *["OR"] * (len(premises) - 1)]
        written += [[join, *premise] for join, premise in zip(joins, premises, strict=True)]
    for line, _ in alternatives[1:]:
        line.comment_out()
    first_line.replace(written)
