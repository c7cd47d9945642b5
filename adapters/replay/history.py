"""A site's history, minute by minute, however it was logged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from adapters.inputs.files.tracks import Track
from adapters.inputs.site.messages import listed
from adapters.opcua.tags import Role, Tag
from adapters.replay.columns import STATES, Columns
from adapters.replay.switches import time_switches
from adapters.simulation.plant.log import MINUTE
from optimizer.system.arrays import Floats, Ints
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.water_system import System

MINUTES_IN_HOUR, MINUTES_IN_DAY = HOUR // MINUTE, DAY // MINUTE
LEAST_DAYS = 2  # one to learn from, and one to be judged on
COARSE = 600.0  # between samples so far apart, it matters when a pump switched
_LONGEST, _SLOWEST = 366 * DAY, 1.1 * HOUR  # a history, and the usual time between its records
_BRIDGED_STEPS, _BRIDGED = 2.5, 1800.0  # one sample may be missing, or any for so long
_LONGEST_STILL = 6 * HOUR  # a level that is logged on change has moved by then, unless the logger was down


@dataclass(frozen=True)
class History:
    """Each array has a value for each minute's edge from `start`, and NaN where it is not known.

    A state holds for the minute that follows. It begins and ends on the hour.
    """

    start: int
    values: Mapping[Tag, Floats]
    steps: Mapping[Tag, float | None]  # between samples; None for a tag that is logged on change

    def of(self, role: Role) -> dict[str, Floats]:
        return {tag.subject: values for tag, values in self.values.items() if tag.role is role}

    @property
    def minutes(self) -> int:
        return len(next(iter(self.values.values()))) - 1

    @property
    def end(self) -> int:
        return self.moment(self.minutes)

    @property
    def state_step(self) -> float:
        """The longest time between the samples of a running state; 0 if each switch is logged."""
        return max((step or 0.0 for tag, step in self.steps.items() if tag.role is Role.RUNNING), default=0.0)

    @property
    def states_known(self) -> Floats:
        """For each minute, 1 if it is known what runs."""
        return np.asarray(~np.isnan(sum(self.of(Role.RUNNING).values(), np.zeros(self.minutes + 1))), float)

    @property
    def ran(self) -> list[str]:
        """The pumps and valves that ran for long enough to show anything."""
        return [link for link, running in self.of(Role.RUNNING).items() if np.nansum(running) >= MINUTES_IN_HOUR]

    def moment(self, minute: int) -> int:
        return self.start + minute * MINUTE

    def part(self, first: int, last: int) -> "History":
        values = {tag: one[first : last + 1] for tag, one in self.values.items()}
        return replace(self, start=self.moment(first), values=values)

    def speeds(self, system: System) -> dict[str, Floats]:
        """Of each pump and valve with a running state. Where a speed is not logged, it is the usual one."""
        logged, speeds = self.of(Role.ACTUAL_SPEED), {}
        for link, running in self.of(Role.RUNNING).items():
            usual = system.usual_setting(link)
            measured = logged.get(link, np.full(len(running), usual)).round(2)
            speeds[link] = running * np.where((measured > usual / 4) & (measured < 2 * usual), measured, usual)
        return speeds


def build_history(columns: Columns) -> History:
    """From the first whole hour at which every level and running state is known, to the last."""
    tracks = columns.tracks
    if slow := [one.label for tag, one in tracks.items() if tag.role is Role.LEVEL and _usual_gap(one) > _SLOWEST]:
        raise InputError(
            f"{columns.path}: the records of {listed(slow)} are too far apart; export one each hour or more"
        )
    steps = {tag: _step(track) for tag, track in tracks.items()}
    first = math.ceil(min(track.moments[0] for track in tracks.values()) / HOUR) * HOUR
    last = max(track.moments[-1] for track in tracks.values())
    if last - first > _LONGEST:
        raise InputError(f"{columns.path}: it spans {(last - first) / DAY:,.0f} days; export a year or less")
    moments = np.arange(first, last + HOUR, MINUTE, dtype=float)
    levels = {tag: _level(track, moments) for tag, track in tracks.items() if tag.role is Role.LEVEL}
    # A state that is logged on change says nothing of a logger that was down. The levels do.
    logging = np.isfinite(list(levels.values())).any(axis=0) if levels else moments <= last
    states = {
        tag: np.where(logging, _state(track, steps[tag], moments), np.nan)
        for tag, track in tracks.items()
        if tag.role in STATES
    }
    running = {tag: values for tag, values in states.items() if tag.role is Role.RUNNING}
    if coarse := [tag for tag in running if (steps[tag] or 0.0) >= COARSE]:
        samples = np.unique(np.searchsorted(moments, tracks[coarse[0]].moments - MINUTE / 2))
        time_switches(samples[samples < len(moments)], running, coarse, list(levels.values()))
    switches = np.cumsum((np.abs(np.diff(list(running.values()), prepend=np.nan)) > 0).any(axis=0))
    values = levels | states
    for tag in (tag for tag in tracks if tag not in values):
        lasting = tag.role is Role.ACTUAL_SPEED
        values[tag] = _held(tracks[tag], steps[tag], moments, None if lasting else switches)
    whole = np.flatnonzero(np.isfinite([*levels.values(), *running.values()]).all(axis=0) & (moments % HOUR == 0))
    days = np.ptp(whole) / MINUTES_IN_DAY if whole.size else 0.0
    if days < LEAST_DAYS - 2 * HOUR / DAY:
        raise InputError(
            f"{columns.path}: it has every level and running state for {days:.1f} days; export at least {LEAST_DAYS}, "
            "and better a month"
        )
    return History(first, {tag: values[tag] for tag in tracks}, steps).part(int(whole[0]), int(whole[-1]))


def _usual_gap(track: Track) -> float:
    return float(np.median(np.diff(track.moments))) if len(track.moments) > 1 else math.inf


def _step(track: Track) -> float | None:
    step = _usual_gap(track)
    regular = step < _SLOWEST and np.mean(np.abs(np.diff(track.moments) - step) <= 0.1 * step) >= 0.5
    return step if regular else None


def _longest_gap(step: float) -> float:
    return max(_BRIDGED_STEPS * step, _BRIDGED)


def _last_records(track: Track, moments: Floats) -> Ints:
    """For each moment; -1 before the first."""
    return np.searchsorted(track.moments, moments, side="right") - 1


def _good(track: Track) -> Track:
    good = ~np.isnan(track.values)
    return Track(track.label, track.moments[good], track.values[good])


def _interpolated(track: Track, longest: Floats | float, moments: Floats) -> Floats:
    """`longest` is the gap that may be bridged after each record."""
    rows, bridged = _last_records(track, moments), np.diff(track.moments, append=np.inf) <= longest
    known = bridged[rows] | (track.moments[rows] == moments)
    return np.where(known, np.interp(moments, track.moments, track.values), np.nan)


def _level(track: Track, moments: Floats) -> Floats:
    """One that is logged on change may stand still for hours. It then moves by no more than it usually does."""
    track = _good(track)
    step, moves = _usual_gap(track), np.abs(np.diff(track.values, append=np.inf))
    still = (moves <= 2 * np.median(moves)) & (step < COARSE or _step(track) is None)
    return _interpolated(track, np.where(still, _LONGEST_STILL, _longest_gap(step)), moments)


def _state(track: Track, step: float | None, moments: Floats) -> Floats:
    """Between two samples that differ, the switch is put half way."""
    if step is None:
        rows = _last_records(track, moments + MINUTE / 2)
        return np.where(rows >= 0, track.values[rows], np.nan)
    return _interpolated(_good(track), _longest_gap(step), moments).round()


def _held(track: Track, step: float | None, moments: Floats, switches: Ints | None) -> Floats:
    """A record holds until the next, or until a pump switches."""
    rows = _last_records(track, moments)
    known = (rows >= 0) & (moments - track.moments[rows] <= (_longest_gap(step) if step else math.inf))
    if switches is not None:
        known &= switches[np.searchsorted(moments, track.moments[rows]).clip(max=len(moments) - 1)] == switches
    return np.where(known, track.values[rows], np.nan)
