"""The signals that ask a long-running command to stop."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable, Iterator

log = logging.getLogger("pumpd.daemon")

# SIGBREAK is Ctrl-Break, which only Windows has.
STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGBREAK")]


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """While this is open, a stop signal calls `stop` on the running event loop."""

    def heard(number: int) -> None:
        log.info("Stopping, because of %s.", signal.Signals(number).name)
        stop()

    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as undo:
        for number in STOP_SIGNALS:
            try:
                loop.add_signal_handler(number, heard, number)
                undo.callback(loop.remove_signal_handler, number)
            except NotImplementedError:  # on Windows the event loop takes no handlers, but a signal does wake it
                before = signal.signal(number, lambda caught, _: loop.call_soon_threadsafe(heard, caught))
                undo.callback(signal.signal, number, before)
        yield
