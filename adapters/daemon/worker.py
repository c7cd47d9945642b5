"""The search process. It takes jobs on its standard input and answers on its standard output."""

import contextlib
import ctypes
import functools
import os
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import BinaryIO

from adapters.daemon.messages import Answer, Compiling, Job, JobBegan, JobResult, WarmedUp, WarmUp, encode, receive
from adapters.daemon.signals import STOP_SIGNALS
from adapters.stopwatch import stopwatch
from controller.planning.search import Failed, Searcher

_PR_SET_PDEATHSIG = 1
_NICENESS = 10  # the search takes every core, and the controlling loop must come first
Send = Callable[[Answer], None]


def main() -> None:
    _tie_to_daemon()
    if hasattr(os, "nice"):  # on Windows, the daemon sets the priority
        os.nice(_NICENESS)
    requests, answers = _take_pipes()
    sending = threading.Lock()  # any of the search's threads may be the one that compiles

    def send(message: Answer) -> None:
        with sending:
            answers.write(encode(message))
            answers.flush()

    say_once = functools.cache(lambda: send(Compiling()))
    with contextlib.suppress(EOFError, BrokenPipeError), stopwatch(say_once) as clock:
        warm_up: WarmUp = receive(requests)
        jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
        searcher = Searcher(warm_up.system, clock)
        with contextlib.suppress(Exception):  # the first search meets the same fault, and reports it
            searcher.planner.warm_up(warm_up.now)
        send(WarmedUp())
        while True:
            job = jobs.get()
            if jobs.empty():
                _serve(searcher, job, send, lambda: not jobs.empty())
    os._exit(0)


def _tie_to_daemon() -> None:
    """Ignore the stop signals, and on Linux have the kernel end this process when the daemon dies."""
    # systemd signals every process of the service; the daemon ends this one when it has stopped controlling.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":
        # A closed pipe ends the process too, but not while it is stuck in code that holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the daemon's pipes off the standard streams, where libraries would meddle with them."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    # On Windows, loading a library can hang for as long as another thread waits on the standard input.
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return requests, answers


def _listen(requests: BinaryIO, jobs: queue.SimpleQueue[Job]) -> None:
    try:
        while True:
            jobs.put(receive(requests))
    except EOFError:
        os._exit(0)


def _serve(searcher: Searcher, job: Job, send: Send, cancelled: Callable[[], bool]) -> None:
    send(JobBegan(job.number))
    try:
        searcher.serve(job.request, lambda found: send(JobResult(job.number, found)), cancelled)
    except Exception as error:
        send(JobResult(job.number, Failed(f"{type(error).__name__}: {error}"), traceback.format_exc()))


if __name__ == "__main__":
    main()
