"""What `pumpd status` prints, from the daemon's `/api/status`.

A daemon that has not been restarted since an upgrade may lack the newer keys, so those are read with `get`.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from adapters.reports.printable import printable

Json = dict[str, Any]
Local = Callable[[str], str]


def describe(view: Json) -> str:
    local = _site_clock(view)
    lines = [view["summary"] if view["healthy"] else "The controlling loop is stuck; what follows is old."]
    lines += _alarms([alarm for alarm in view["alarms"] if not alarm.get("shelved_until")], local)
    lines += [f"shelved until {local(shelf['until'])}: {_name(shelf)}" for shelf in view.get("shelves", ())]
    if view.get("guard", {}).get("latched"):
        lines.append("supply guard: LATCHED until `pumpd reset`")
    for name in view.get("tank_order") or view["tanks"]:
        lines.append(f"tank {name}: {_tank(name, view['tanks'][name], view['level_unit'])}")
    lines += [f"{link['kind']} {name}: {_link(name, link, local)}" for name, link in view["links"].items()]
    lines += [f"outage {o['number']}: {o['link']}, {local(o['begin'])} to {local(o['end'])}" for o in view["outages"]]
    lines += [*_measured(view), *_rules(view, local)]
    lines += [f"model differs: {difference['message']}" for difference in view.get("model", ())]
    if "saving" in view:
        lines.append(view["saving"]["summary"])
    return "\n".join(map(printable, lines))


def describe_preview(view: Json) -> str:
    """It names the cap, since another operator may have asked for a preview meanwhile."""
    if not (preview := view["cap_preview"]) or not preview["summary"]:
        return "There is no preview: the daemon has restarted, or its search is too busy."
    broken = [f"    {message}" for message in preview["violations"]]
    lines = [f"Preview of a {_cap(preview, _site_clock(view))}.", preview["summary"], *broken]
    return "\n".join(map(printable, lines))


def _site_clock(view: Json) -> Local:
    return lambda at: datetime.fromisoformat(at).astimezone(ZoneInfo(view["timezone"])).strftime("%a %d %b %H:%M")


def _measured(view: Json) -> Iterator[str]:
    for node, sensor in view.get("pressures", {}).items():
        pressure = _of(sensor["pressure"], "{:z.1f} " + view["pressure_unit"]) or "no reading"
        yield f"pressure at {node}: {pressure}{_of(sensor['min'], ', min {:g}')}"
    for name, pump in view.get("measured_pumps", {}).items():
        flow, energy = _of(pump["flow"], "{:z.4g} " + view["flow_unit"]), _of(pump["kwh_per_m3"], "{:.3f} kWh/m3")
        parts = [
            _of(pump["speed"], "speed {:.0%}"),
            flow and flow + _of(pump["curve_flow"], " (curve {:.4g})"),
            _of(pump["power_kw"], "{:.4g} kW"),
            energy and energy + _of(pump["curve_kwh_per_m3"], " (curve {:.3f})"),
            _of(pump["flow_share"], "steadily {:.0%} of its curve's flow"),
            _of(pump["efficiency_share"], "{:.0%} of its curve's efficiency"),
            "WORN" * pump["worn"],
        ]
        yield f"measured {name}: {', '.join(filter(None, parts)) or 'no reading'}"


def _rules(view: Json, local: Local) -> Iterator[str]:
    for name, station in view.get("stations", {}).items():
        yield f"station {name}: {station['summary']}"
    for name, group in view.get("groups", {}).items():
        running = f"{group['running']} running{_of(group['max_running'], ' of at most {}')}"
        yield f"group {name}: {running}{_of(group['power_kw'], ', {:.0f} kW')}{_of(group['cap_kw'], ', cap {:g} kW')}"
    for name, volume in view.get("volumes", {}).items():
        limits = _of(volume["min_m3"], ", at least {:,.0f}") + _of(volume["max_m3"], ", at most {:,.0f}")
        source = "metered" if volume["metered"] else "by the model"
        assumed = _of(round(volume["assumed_m3"]) or None, ", {:,} assumed")
        yield f"volume {name}: {volume['passed_m3']:z,.0f} m3 today ({source}{assumed}){limits}"
    yield from (f"tariff {name}: peak so far {kw:.0f} kW" for name, kw in view.get("peaks_kw", {}).items())
    yield from (_cap(cap, local) for cap in view.get("caps", ()))


def _of(value: float | None, words: str) -> str:
    return "" if value is None else words.format(value)


def _cap(cap: Json, local: Local) -> str:
    return f"cap of {cap['max_kw']:g} kW on {cap['group']}, {local(cap['begin'])} to {local(cap['end'])}"


def _alarms(alarms: list[Json], local: Local) -> Iterator[str]:
    for alarm in alarms:
        if alarm.get("cause"):
            continue
        marks = [
            alarm.get("priority"),
            "acknowledged" if alarm.get("acknowledged") else "UNACKNOWLEDGED",
            alarm.get("count", 1) > 1 and f"{alarm['count']} times",
            "returned to normal" if alarm.get("returned") else not alarm.get("active", True) and "quiet for now",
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
    level = "no reading" if tank["level"] is None else f"{tank['level']:z.2f} {unit}"
    if tank.get("booked_out"):
        level = "booked out"
    elif tank.get("needs_reset"):
        level += f" (not trusted until `pumpd reset {name}`)"
    elif not tank["trusted"]:
        level += " (not trusted)"
    elif tank.get("near_floor"):
        level += " (near its floor)"
    supply = "" if tank.get("hours_of_supply") is None else f", {tank['hours_of_supply']:.1f} h of supply"
    return f"{level}, band {tank['min']:g} to {tank['max']:g}{supply}"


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
    if due := link.get("due_switch"):
        words.append(f"should go {'on' if due['setpoint'] else 'off'} NOW ({due['purpose']})")
    if switch := link["next_switch"]:
        why = f" ({switch['purpose']})" if switch.get("purpose") and not due else ""
        words.append(f"{'then ' * bool(due)}{'on' if switch['setpoint'] else 'off'} at {local(switch['at'])}{why}")
    return ", ".join(words)
