import asyncio
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapters.daemon.timetable import PlantTimetable, WallTimetable
from adapters.simulation.demo.clock import DemoClock

LONDON = ZoneInfo("Europe/London")
READERS_OF_THE_CLOCK = (
    "adapters.daemon.timetable",
    "apscheduler.schedulers.base",
    "apscheduler.triggers.interval",
    "apscheduler.executors.base",
)


class Wall:
    """The real APScheduler, on a wall clock that the test sets."""

    def __init__(self, monkeypatch):
        wall = self

        class Like(type):
            def __instancecheck__(cls, value):
                return isinstance(value, datetime)

        class Settable(datetime, metaclass=Like):
            @classmethod
            def now(cls, tz=None):
                return wall.now.astimezone(tz)

        for module in READERS_OF_THE_CLOCK:
            monkeypatch.setattr(f"{module}.datetime", Settable)
        monkeypatch.setenv("TZ", LONDON.key)
        self.now = datetime(2026, 1, 5, 10, 30, tzinfo=UTC)
        self.replans = []
        self.timetable = WallTimetable()

    async def poll(self, minutes_later=0, period=3600):
        self.now += timedelta(minutes=minutes_later)
        self.timetable.keep(period, lambda: self.replans.append(self.now.strftime("%H:%M")))
        for _ in range(5):
            await asyncio.sleep(0)


@pytest.fixture
async def wall(monkeypatch):
    wall = Wall(monkeypatch)
    yield wall
    wall.timetable.close()


async def test_a_late_replan_is_not_dropped_and_a_step_forward_makes_only_one(wall):
    for minutes in (0, 29, 3, 300, 1):
        await wall.poll(minutes)
    assert wall.replans == ["11:02", "16:02"]


async def test_a_clock_set_back_does_not_stall_the_replans(wall):
    for minutes in (0, -300, 30, 60):
        await wall.poll(minutes)
    assert wall.replans == ["06:00", "07:00"]


async def test_a_changed_period_takes_effect(wall):
    await wall.poll(1)
    for minutes in (0, 14, 15):
        await wall.poll(minutes, period=900)
    assert wall.replans == ["10:45", "11:00"]


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
async def test_the_days_when_the_clocks_change_have_a_replan_in_each_real_hour(wall, day, hours):
    midnight = datetime(*day, tzinfo=LONDON)
    wall.now = midnight.astimezone(UTC) + timedelta(seconds=1)
    await wall.poll()
    while wall.now < (midnight + timedelta(days=1)).astimezone(UTC):
        await wall.poll(20)
    assert len(wall.replans) == hours


async def test_on_plant_time_each_whole_hour_brings_one_replan_however_often_it_polls():
    clock, replans = DemoClock(datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp()), []
    timetable = PlantTimetable(clock)
    for seconds in [0, 1800, 1800, 0, 0, 1800, 1860]:
        await clock.sleep(seconds)
        timetable.keep(3600, lambda: replans.append(clock.monotonic()))
    assert replans == [3600, 7260]
