"""What `pumpd status` prints, from the daemon's `/api/status`.

A daemon that has not been restarted since an upgrade may lack the newer keys, so those are read with `get`.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

Json = dict[str, Any]
Local = Callable[[str], str]


def describe(view: Json) -> str:
    def local(moment: str) -> str:
        return datetime.fromisoformat(moment).astimezone(ZoneInfo(view["timezone"])).strftime("%a %d %b %H:%M")

    lines = [view["summary"] if view["healthy"] else "The controlling loop is stuck; what follows is old."]
    lines += _alarms([alarm for alarm in view["alarms"] if not alarm.get("shelved_until")], local)
    lines += [f"shelved until {local(shelf['until'])}: {_name(shelf)}" for shelf in view.get("shelves", ())]
    if view.get("guard", {}).get("latched"):
        lines.append("supply guard: LATCHED until `pumpd reset`")
    lines += [f"tank {name}: {_tank(name, tank, view['level_unit'])}" for name, tank in view["tanks"].items()]
    lines += [f"{link['kind']} {name}: {_link(name, link, local)}" for name, link in view["links"].items()]
    lines += [f"outage {o['number']}: {o['link']}, {local(o['begin'])} to {local(o['end'])}" for o in view["outages"]]
    return "\n".join(lines)


def _alarms(alarms: list[Json], local: Local) -> Iterator[str]:
    for alarm in alarms:
        if alarm.get("cause"):
            continue
        marks = [
            alarm.get("priority"),
            "acknowledged" if alarm.get("acknowledged") else "UNACKNOWLEDGED",
            alarm.get("count", 1) > 1 and f"{alarm['count']} times",
            not alarm.get("active", True) and "quiet for now",
        ]
        yield f"ALARM since {local(alarm['since'])} ({', '.join(mark for mark in marks if mark)}) {_line(alarm)}"
        key = {"code": alarm["code"], "subject": alarm["subject"]}
        yield from (f"    with it, {_line(other)}" for other in alarms if other.get("cause") == key)


def _line(alarm: Json) -> str:
    return f"{_name(alarm)}: {alarm['message']}"


def _name(alarm: Json) -> str:
    """Return an alarm's code and subject, in the form that `acknowledge` and `shelve` take."""
    subject = alarm["subject"] or ""
    return f'{alarm["code"]} "{subject}"' if " " in subject else f"{alarm['code']} {subject}".rstrip()


def _tank(name: str, tank: Json, unit: str) -> str:
    level = "no reading" if tank["level"] is None else f"{tank['level']:.2f} {unit}"
    if tank.get("needs_reset"):
        level += f" (not trusted until `pumpd reset {name}`)"
    elif not tank["trusted"]:
        level += " (not trusted)"
    return f"{level}, band {tank['min']:g} to {tank['max']:g}"


def _link(name: str, link: Json, local: Local) -> str:
    words = [{True: "on", False: "off", None: "not known"}[link["running"]]]
    if why := link.get("locked_out"):
        words.append(f"LOCKED OUT until `pumpd reset {name}` (it {why})")
    if not link["available"]:
        words.append("not available")
    if link["held"] is not None:
        words.append("held on" if link["held"] else "held off")
    allowed = "" if link["max_starts"] is None else f" of {link['max_starts']}"
    words.append(f"{link['starts']}{allowed} starts used")
    if failed := link.get("failed_starts"):
        words.append(f"{failed} failed in a row")
    if assumed := link.get("assumed_starts"):
        words.append(f"{assumed} more assumed")
    if switch := link["next_switch"]:
        words.append(f"{'on' if switch['setpoint'] else 'off'} at {local(switch['at'])}")
    return ", ".join(words)
