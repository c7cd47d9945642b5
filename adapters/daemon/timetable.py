"""When the routine re-plans fall: on whole periods of UTC, which has no daylight saving."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Protocol

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.interval import IntervalTrigger

from controller.ports import Clock

_JOB = "replan"


class Timetable(Protocol):
    """Calls for the routine re-plans."""

    def keep(self, period: float, replan: Callable[[], None]) -> None:
        """Arrange for `replan` to be called every `period` seconds. The daemon calls this before each poll."""

    def close(self) -> None: ...


def _every(period: float) -> IntervalTrigger:
    return IntervalTrigger(seconds=period, start_date=datetime(2000, 1, 1, tzinfo=UTC), timezone=UTC)


class WallTimetable:
    """A timetable on the machine's clock, run by APScheduler."""

    def __init__(self) -> None:
        # By default a job that is a second late is dropped. A late re-plan is still wanted, but only once.
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        self._period: float | None = None

    def keep(self, period: float, replan: Callable[[], None]) -> None:
        async def job() -> None:  # a coroutine, so that it runs on the controller's thread
            replan()

        if not self._scheduler.running:
            self._scheduler.start()
        # More than a period to go means that the clock was set back.
        if period != self._period or self._seconds_to_go() > period:
            self._scheduler.add_job(job, _every(period), id=_JOB, replace_existing=True)
            self._period = period
        else:
            self._scheduler.wakeup()  # its timer is monotonic, and would not notice the clock being set forward

    def close(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    def _seconds_to_go(self) -> float:
        due: datetime = self._scheduler.get_job(_JOB).next_run_time
        return (due - datetime.now(UTC)).total_seconds()


class PlantTimetable:
    """The same timetable on a simulated clock, which APScheduler's own timer cannot follow."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._checked = clock.now()

    def keep(self, period: float, replan: Callable[[], None]) -> None:
        since, self._checked = self._checked, self._clock.now()
        due = _every(period).get_next_fire_time(None, datetime.fromtimestamp(since + 1e-3, UTC))
        if due.timestamp() <= self._checked:
            replan()

    def close(self) -> None:
        pass
