"""The toolkit functions that kernels call directly, without going through Python."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types

from optimizer.epanet.toolkit import library
from optimizer.runtime.compiling import inlined
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Longs


def _bind(name: str, *arguments: Any) -> Any:
    # Kernels call by symbol, since code that holds an address cannot be cached. The symbol has a prefix of our own,
    # since a process may also load another build of EPANET.
    binding.add_symbol(f"pumpd_{name}", ctypes.cast(getattr(library(), f"EN_{name}"), ctypes.c_void_p).value)
    return types.ExternalFunction(f"pumpd_{name}", types.int32(types.intp, *arguments))


_INT, _REAL, _RESULT = types.int32, types.float64, types.voidptr
_LONG = types.Integer.from_bitwidth(8 * ctypes.sizeof(ctypes.c_long))
init, advance, _solve = _bind("initH", _INT), _bind("nextH", _RESULT), _bind("runH", _RESULT)
set_time, set_option = _bind("settimeparam", _INT, _LONG), _bind("setoption", _INT, _REAL)
set_link, set_premise = _bind("setlinkvalue", _INT, _INT, _REAL), _bind("setpremisevalue", _INT, _INT, _REAL)
get_nodes, get_links = _bind("getnodevalues", _INT, _RESULT), _bind("getlinkvalues", _INT, _RESULT)
_get_node, _get_link = _bind("getnodevalue", _INT, _INT, _RESULT), _bind("getlinkvalue", _INT, _INT, _RESULT)
set_node, _statistic = _bind("setnodevalue", _INT, _INT, _REAL), _bind("getstatistic", _INT, _RESULT)


@inlined
def node_value(handle: int, index: int, code: int, buffer: Floats) -> float:
    _get_node(handle, np.int32(index), np.int32(code), buffer.ctypes)
    return float(buffer[0])


@inlined
def link_value(handle: int, index: int, code: int, buffer: Floats) -> float:
    _get_link(handle, np.int32(index), np.int32(code), buffer.ctypes)
    return float(buffer[0])


@inlined
def balances(handle: int, accuracy: float, real: Floats, long: Longs) -> bool:
    """Solve the hydraulics at the present time, and say whether they balance."""
    code = _solve(handle, long.ctypes)
    _statistic(handle, np.int32(en.RELATIVEERROR), real.ctypes)
    return bool(code < en.FIRST_ERROR and real[0] <= accuracy)


@inlined
def iterations(handle: int, buffer: Floats) -> int:
    """The number of iterations that the last solution took."""
    _statistic(handle, np.int32(en.ITERATIONS), buffer.ctypes)
    return int(buffer[0])
