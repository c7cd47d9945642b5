"""Makes a Linux process, and each that it starts, as awkward for pumpd as Windows is. Libraries are left alone."""

import asyncio
import builtins
import contextlib
import os
import sys
import warnings
from pathlib import Path

PACKAGES = ("pumpd", "adapters", "controller", "optimizer")
MISSING_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"}
MISSING_NAMES = {
    "os": {
        "nice",
        "sched_getaffinity",
        "fork",
        "getuid",
        "setsid",
        "killpg",
        "uname",
        "fchmod",
        "memfd_create",
        "O_NONBLOCK",
    },
    "signal": {"SIGKILL", "SIGHUP", "SIGPIPE", "SIGALRM", "SIGUSR1", "alarm", "setitimer", "pthread_sigmask"},
    "socket": {"AF_UNIX", "SO_REUSEPORT"},
    "time": {"tzset", "clock_gettime"},
}
_import = builtins.__import__


class Lacking:
    def __init__(self, module):
        self._module = module

    def __getattr__(self, name):
        if name in MISSING_NAMES.get(self._module.__name__, ()):
            raise AttributeError(f"{self._module.__name__}.{name} is only on POSIX")
        return "emulated" if self._module is sys and name == "platform" else getattr(self._module, name)


def import_without_posix(name, globals=None, locals=None, fromlist=(), level=0):
    ours = ((globals or {}).get("__package__") or "").partition(".")[0] in PACKAGES
    if ours and name in MISSING_MODULES:
        raise ModuleNotFoundError(f"{name} is only on POSIX")
    module = _import(name, globals, locals, fromlist, level)
    return Lacking(module) if ours and name in (*MISSING_NAMES, "sys") else module


def refuse_to_touch_open_files(event, arguments):
    if event in ("os.remove", "os.rename", "shutil.rmtree"):
        paths = [Path(os.fsdecode(path)).absolute() for path in arguments[: 2 if event == "os.rename" else 1]]
        for descriptor in list(Path("/proc/self/fd").iterdir()):
            with contextlib.suppress(OSError):
                if (held := descriptor.readlink()).is_file() and any(map(held.is_relative_to, paths)):
                    raise RuntimeError(f"{event}: {held} is open")


def not_implemented(*arguments):
    raise NotImplementedError


builtins.__import__ = import_without_posix
sys.addaudithook(refuse_to_touch_open_files)
asyncio.SelectorEventLoop.add_signal_handler = asyncio.SelectorEventLoop.remove_signal_handler = not_implemented
warnings.filterwarnings("error", category=EncodingWarning, module=rf"({'|'.join(PACKAGES)})\b")
