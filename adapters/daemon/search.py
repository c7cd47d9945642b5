"""The controller's search, in a long-lived process that is replaced if it hangs or dies."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable

from adapters.daemon.messages import Answer, Compiling, Job, JobBegan, WarmedUp, WarmUp, encode, receive_async
from controller.planning.search import Failed, Found, SearchRequest
from optimizer.system.water_system import System

log = logging.getLogger("pumpd.search")

# These timeouts are in real seconds. Each kill for lateness doubles them, so that a slow machine can still finish.
WARM_UP_SECONDS = 600.0  # the first start ever compiles the search
PRE_EMPT_SECONDS = 30.0  # to drop one search and begin the next
OVERRUN_SECONDS = 60.0  # past the time limit, for the last check in EPANET
COUNTED_SECONDS = 600.0  # stands in for the time limit of a search that has only a count
_LARGEST_TIMEOUT_FACTOR = 8.0
_LONGEST_PAUSE_SECONDS = 30.0


class SearchProcess:
    """The controller's port to the search process. It works only while `run` is running.

    `on_result` is called whenever `poll` has something to return.
    """

    def __init__(
        self,
        system: System,
        now: Callable[[], float],
        on_result: Callable[[], None],
        stopwatch: Callable[[], float] = time.monotonic,
    ) -> None:
        self.early_plans = True  # False: only the final plan of each search is handed over
        self._system = system
        self._now = now
        self._on_result = on_result
        self._stopwatch = stopwatch
        self._process: asyncio.subprocess.Process | None = None
        self._warm = False
        self._number = 0
        self._job: Job | None = None  # the latest job, until it ends
        self._results: deque[Found | Failed] = deque(maxlen=2)
        self._awaited: tuple[float, float] | None = None  # when the wait for an answer began, and its timeout
        self._job_began = False
        self._timeout_factor = 1.0
        self._pause_seconds = 0.0
        self._idle = asyncio.Event()
        self._idle.set()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def warm(self) -> bool:
        return self._warm

    def start(self, request: SearchRequest) -> None:
        # A new request must not extend the timeout of an unanswered one.
        if self._warm and (self._job is None or self._job_began):
            self._expect(PRE_EMPT_SECONDS)
        self._number += 1
        self._system = request.system
        self._job, self._job_began = Job(self._number, request), False
        self._results.clear()
        self._idle.clear()
        self._send(self._job)

    def poll(self) -> Found | Failed | None:
        result = self._results.popleft() if self._results else None
        if self._results:
            self._on_result()
        elif self._job is None:
            self._idle.set()
        return result

    def overdue(self) -> bool:
        if self._job is None or self._awaited is None:
            return False
        since, allowed = self._awaited
        return self._stopwatch() - since > allowed * self._timeout_factor

    def kill(self) -> None:
        if self.overdue():
            self._timeout_factor = min(2 * self._timeout_factor, _LARGEST_TIMEOUT_FACTOR)
        self._job = None
        self._results.clear()
        self._idle.set()
        self._end_process()

    async def idle(self) -> None:
        """Wait until no search is running and its last result has been taken."""
        await self._idle.wait()

    async def run(self) -> None:
        """Keep a warmed-up process ready, and replace it whenever it ends, until cancelled."""
        while True:
            try:
                await self._keep_one_process()
            except OSError as error:
                self._fail(f"the search process could not be started ({error})")
            await asyncio.sleep(self._pause_seconds)
            self._pause_seconds = min(2 * self._pause_seconds + 0.5, _LONGEST_PAUSE_SECONDS)

    async def _keep_one_process(self) -> None:
        with _scratch_folder() as scratch:
            process = self._process = await _spawn(scratch)
            try:
                self._expect(WARM_UP_SECONDS)
                self._send(WarmUp(self._system, self._now()))
                if self._job:
                    self._send(self._job)
                await self._listen(process)
            finally:
                self._end_process()
                await process.wait()

    async def _listen(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout
        with contextlib.suppress(EOFError):
            while True:
                message = await receive_async(process.stdout)
                if process is self._process:
                    self._handle(message)
        status = await process.wait()
        if process is self._process:
            reason = f"the search process {_ending(status)}"
            log.warning("Starting another search process, because %s.", reason)
            self._fail(reason)

    def _handle(self, message: Answer) -> None:
        if isinstance(message, Compiling):
            log.info("Compiling the search for this machine. It is done once, and takes about half a minute.")
        elif isinstance(message, WarmedUp):
            self._warm = True
            self._expect(PRE_EMPT_SECONDS)
            log.info("The search is warmed up.")
        elif self._job is None or message.number != self._job.number:
            return
        elif isinstance(message, JobBegan):
            self._job_began = True
            self._expect((self._job.request.seconds or COUNTED_SECONDS) + OVERRUN_SECONDS)
        elif isinstance(message.outcome, Failed):
            log.error("The search raised %s.", message.outcome.reason, extra={"traceback": message.traceback})
            self._fail(message.outcome.reason)
            self._end_process()  # its planner may have been left half-changed
        elif message.outcome.final or self.early_plans:
            if message.outcome.final:
                self._job, self._pause_seconds = None, 0.0
            self._results.clear()
            self._results.append(message.outcome)
            self._on_result()

    def _fail(self, reason: str) -> None:
        """A plan that was found before the failure is still handed over, ahead of it."""
        if self._job:
            self._job = None
            self._results.append(Failed(reason))
            self._on_result()

    def _expect(self, seconds: float) -> None:
        self._awaited = (self._stopwatch(), seconds)

    def _send(self, message: WarmUp | Job) -> None:
        if self._process and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(encode(message))  # buffered, so a stuck process cannot block the loop

    def _end_process(self) -> None:
        process, self._process, self._warm, self._awaited = self._process, None, False, None
        if process and process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()


def _scratch_folder() -> contextlib.AbstractContextManager[str | None]:
    """A killed process cannot clear away its own scratch files, so they go in a folder that is cleared for it."""
    try:
        return tempfile.TemporaryDirectory(prefix="pumpd-search-", ignore_cleanup_errors=True)
    except OSError:  # the disk is full, and on Linux the search can do without
        return contextlib.nullcontext()


async def _spawn(scratch: str | None) -> asyncio.subprocess.Process:
    environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    if scratch:
        environment["TMPDIR"] = scratch
    flags = 0
    if sys.platform == "win32":  # there, these stand in for the new session and for the worker's own `nice`
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "adapters.daemon.worker"),  # -P: import nothing from the current folder
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C is for the daemon
        creationflags=flags,
    )


def _ending(status: int) -> str:
    return f"died ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
