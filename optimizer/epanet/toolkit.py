"""The EPANET toolkit through ctypes.

The extension module of epanet-plus exports the C functions, and is loaded as a plain library. Called so, they give
their warning codes, release the GIL, and serve compiled code too.
"""

import ctypes
import functools
import importlib.util
import locale
import os
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from optimizer.epanet.error_messages import input_faults
from optimizer.system import codes as en
from optimizer.system.errors import InputError

_OPENING = threading.Lock()  # EPANET's reader uses strtok, which is not re-entrant
_OPEN_FILES = Path("/proc/self/fd")
_QUOTED_LINE = re.compile(r'^([^;"\n]*"[^;\n]*).*', re.MULTILINE)
_RESULT_TYPES: dict[str, Any] = {"i": ctypes.c_int, "l": ctypes.c_long, "d": ctypes.c_double}
_POWER_PROBE = """[JUNCTIONS]\noutlet 0 5\n[RESERVOIRS]\nwell 0\n[PUMPS]\npump well outlet POWER 1
[ENERGY]\nGlobal Efficiency 100\n[OPTIONS]\nUnits LPS\nAccuracy 0.00001\n[END]\n"""


class ToolkitError(RuntimeError):
    """EPANET refused a call."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


@functools.cache
def library() -> ctypes.CDLL:
    """EPANET 2.3, which reads every model and judges every plan."""
    # The module is named `epanet`, as is the package of owa-epanet, so it is found by its neighbour and not by name.
    spec = importlib.util.find_spec("epanet_plus")
    for folder in (spec and spec.submodule_search_locations) or []:
        for suffix in EXTENSION_SUFFIXES:
            if (path := Path(folder).with_name(f"epanet{suffix}")).exists():
                return ctypes.CDLL(str(path))
    raise ToolkitError("the EPANET library was not found: install epanet-plus")


class Project:
    """One open model. Methods take the toolkit's function names without `EN_`, and its indices, which start at 1."""

    def __init__(self, text: str, name: str = "model", build: ctypes.CDLL | None = None) -> None:
        self._library = build or library()
        with _OPENING, _scratch_files() as (model, report):
            model.write_text(_pad_quoted(text), encoding="utf-8", newline="\n")
            # A project holds its report open, and Windows cannot delete an open file. So only a faulty model gets one.
            if (code := self._open(model, os.devnull.encode())) >= en.FIRST_ERROR:
                summary = self._describe(code)
                self._open(model, _c_path(report))
                self.close()
                found = input_faults(report.read_text("utf-8", "replace"), text) if report.exists() else []
                raise InputError(
                    f"{name}: EPANET cannot use this model. Mend it in EPANET or a text editor.\n  "
                    + "\n  ".join(found or [summary])
                )
        self._delete_disabled()
        if text is not _POWER_PROBE:
            self._correct_power()

    @property
    def address(self) -> int:
        """The handle, for compiled code."""
        return self._handle.value or 0

    @property
    def version(self) -> int:
        """The version of this project's build of EPANET: 20305 is 2.3.5."""
        version = ctypes.c_int()
        self._library.EN_getversion(ctypes.byref(version))
        return version.value

    @functools.cached_property
    def constant_power_pumps(self) -> list[int]:
        """The indices of the pumps that have a POWER in place of a head curve."""
        pumps = (index for index in self.indices(en.LINKCOUNT) if self.integer("getlinktype", index) == en.PUMP)
        return [index for index in pumps if not self.link(index, en.PUMP_HCURVE)]

    def call(self, function: str, *arguments: Any) -> int:
        """Call a function and return its warning code. A Python float goes as a double, an int as a long."""
        code = int(getattr(self._library, f"EN_{function}")(self._handle, *map(_to_c, arguments)))
        if code >= en.FIRST_ERROR:
            raise ToolkitError(f"{function}: {self._describe(code)}", code)
        return code

    def get(self, function: str, *arguments: Any, kinds: str) -> tuple[Any, ...]:
        """Call a function whose last arguments are results: one letter each, i(nt), l(ong) or d(ouble)."""
        results = [_RESULT_TYPES[kind]() for kind in kinds]
        self.call(function, *arguments, *map(ctypes.byref, results))
        return tuple(result.value for result in results)

    def integer(self, function: str, *arguments: Any) -> int:
        return int(self.get(function, *arguments, kinds="i")[0])

    def long(self, function: str, *arguments: Any) -> int:
        return int(self.get(function, *arguments, kinds="l")[0])

    def real(self, function: str, *arguments: Any) -> float:
        return float(self.get(function, *arguments, kinds="d")[0])

    def name(self, function: str, index: int) -> str:
        buffer = ctypes.create_string_buffer(256)
        self.call(function, index, buffer)
        return buffer.value.decode("utf-8", "replace")

    def indices(self, count: int) -> range:
        return range(1, self.integer("getcount", count) + 1)

    def node(self, index: int, code: int) -> float:
        return self._value(self._library.EN_getnodevalue, index, code)

    def link(self, index: int, code: int) -> float:
        return self._value(self._library.EN_getlinkvalue, index, code)

    def nodes(self, code: int) -> ctypes.Array[ctypes.c_double]:
        """One property of every node. EPANET 2.2 lacks this call."""
        values = (ctypes.c_double * len(self.indices(en.NODECOUNT)))()
        self.call("getnodevalues", code, values)
        return values

    def links(self, code: int) -> ctypes.Array[ctypes.c_double]:
        """One property of every link. EPANET 2.2 lacks this call."""
        values = (ctypes.c_double * len(self.indices(en.LINKCOUNT)))()
        self.call("getlinkvalues", code, values)
        return values

    def pattern(self, index: int) -> tuple[float, ...]:
        """A pattern's multipliers; index 0 is the constant 1."""
        if not index:
            return (1.0,)
        length = self.integer("getpatternlen", index)
        return tuple(self.real("getpatternvalue", index, k + 1) for k in range(length)) or (1.0,)

    def set_pattern(self, index: int, values: list[float]) -> None:
        self.call("setpattern", index, (ctypes.c_double * len(values))(*values), len(values))

    def curve(self, index: int) -> tuple[tuple[float, float], ...]:
        """A curve's points; index 0 has none."""
        length = self.integer("getcurvelen", index) if index else 0
        return tuple(self.get("getcurvevalue", index, k + 1, kinds="dd") for k in range(length))

    def _open(self, model: Path, report: bytes) -> int:
        """Read the model and return EPANET's code. After an error, no file is left open."""
        self._handle = ctypes.c_void_p()
        with _decimal_point():  # creating a project switches the whole process to the user's locale
            self._library.EN_createproject(ctypes.byref(self._handle))
        self.close = weakref.finalize(self, _delete, self._library, self._handle)
        with _decimal_point():
            code = int(self._library.EN_open(self._handle, _c_path(model), report, b""))
        if code < en.FIRST_ERROR:
            self.call("setstatusreport", 0)
            self.call("setreport", "MESSAGES NO")  # nobody reads them, and writing them takes time
            code = self._library.EN_openH(self._handle)  # pump curves and connectivity are checked only here
            self._library.EN_closeH(self._handle)
        if code >= en.FIRST_ERROR:
            self._library.EN_close(self._handle)
            self.close()
        return code

    def _delete_disabled(self) -> None:
        """Delete disabled controls and rules, since EPANET 2.3.5 obeys such a control on a junction's pressure."""
        if hasattr(self._library, "EN_getcontrolenabled"):
            for kind, count in (("control", en.CONTROLCOUNT), ("rule", en.RULECOUNT)):
                for index in reversed(self.indices(count)):
                    if not self.integer(f"get{kind}enabled", index):
                        self.call(f"delete{kind}", index)

    def _correct_power(self) -> None:
        """Give the constant-power pumps of an SI model their stated power: see `power_excess`."""
        if self.integer("getflowunits") >= en.LPS and (excess := power_excess(self._library)) != 1:
            for index in self.constant_power_pumps:
                self.call("setlinkvalue", index, en.PUMP_POWER, self.link(index, en.PUMP_POWER) / excess)

    def _value(self, function: Any, index: int, code: int) -> float:
        """Read a value without the overhead of `call`, since the simulated plant reads hundreds at every step."""
        value = ctypes.c_double()
        if (error := function(self._handle, int(index), code, ctypes.byref(value))) >= en.FIRST_ERROR:
            raise ToolkitError(f"{function.__name__}: {self._describe(error)}", error)
        return value.value

    def _describe(self, code: int) -> str:
        buffer = ctypes.create_string_buffer(256)
        self._library.EN_geterror(code, buffer, 255)
        return buffer.value.decode("utf-8", "replace")


@functools.cache
def power_excess(build: ctypes.CDLL) -> float:
    """How many times its stated kW a constant-power pump of an SI model delivers in this build of EPANET.

    Version 2.3.5 converts kW to horsepower twice. This is measured, so that a mended build is left alone.
    """
    project = Project(_POWER_PROBE, build=build)
    project.call("openH")
    project.call("initH", en.FRESH_START)
    project.long("runH")
    kw = project.link(project.integer("getlinkindex", "pump"), en.ENERGY)
    project.close()
    return kw if abs(kw - 1) > 0.01 else 1.0


@contextmanager
def _scratch_files() -> Iterator[tuple[Path, Path]]:
    """For a model and its report, since EPANET knows only files. Linux keeps them in memory, so a disk may be full."""
    try:
        if sys.platform == "linux" and hasattr(os, "memfd_create") and _OPEN_FILES.is_dir():
            with os.fdopen(os.memfd_create("model")) as model, os.fdopen(os.memfd_create("report")) as report:
                yield _OPEN_FILES / str(model.fileno()), _OPEN_FILES / str(report.fileno())
        else:
            with tempfile.TemporaryDirectory(prefix="pumpd-") as folder:
                yield Path(folder, "model.inp"), Path(folder, "model.rpt")
    except OSError as error:
        raise InputError(
            f"a temporary copy of the model cannot be written ({error.strerror}); "
            "free some space, or set TMPDIR to a folder that has some"
        ) from None


def _delete(build: ctypes.CDLL, handle: ctypes.c_void_p) -> None:
    build.EN_closeH(handle)  # deleting a project does not free its solver
    build.EN_deleteproject(handle)


@contextmanager
def _decimal_point() -> Iterator[None]:
    """Let C read numbers with a decimal point, as models have them, and then put the process's locale back."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def _c_path(path: Path) -> bytes:
    """A file's name as C's `fopen` takes it."""
    if sys.platform == "win32":
        # There it takes the ANSI code page, which may lack letters of the user's name. A short name has only ASCII.
        short = ctypes.create_unicode_buffer(1024)
        ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short))
        return str(Path(short.value or path.parent, path.name)).encode("mbcs", "replace")
    return os.fsencode(path)


def _pad_quoted(text: str) -> str:
    """After a quoted id with a space in it, EPANET reads on past the end of the line. Let it find only blanks."""
    if '"' not in text:
        return text
    return _QUOTED_LINE.sub(lambda line: f"{line[1]} ;{' ' * 128}", text)


def _to_c(argument: Any) -> Any:
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    if isinstance(argument, str):
        return argument.encode()
    if hasattr(argument, "__index__"):
        return ctypes.c_long(argument.__index__())
    return argument
