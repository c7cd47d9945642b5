import ctypes
import gc

import pytest

from optimizer.epanet.toolkit import Project
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system.clock import HOUR
from optimizer.system.situation import Situation
from tests.controller.rig import NETWORK, START, build


def test_a_re_plan_leaves_nothing_of_the_search_to_the_garbage_collector():
    """It counts objects and not bytes, so a few large arrays in a cycle are seldom worth its while."""
    planner = Planner(build().system, threads=1)

    def replan(hour):
        planner.plan(Situation(START + hour * HOUR, past={}), Budget(lambda: 0.0, evaluations=500), on_plan=id)

    replan(0)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        replan(1)
        gc.collect()
        left = {type(one).__name__ for one in gc.garbage if type(one).__module__.startswith("optimizer")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not left


class HeapFigures(ctypes.Structure):
    _fields_ = (("before", ctypes.c_size_t * 7), ("in_use", ctypes.c_size_t), ("after", ctypes.c_size_t * 2))


def test_closing_a_project_frees_its_solver():
    try:
        heap = ctypes.CDLL("libc.so.6").mallinfo2
    except (OSError, AttributeError):
        pytest.skip("only glibc says how much of C's heap is in use")
    heap.restype = HeapFigures

    def in_use_after(projects):
        for _ in range(projects):
            project = Project(NETWORK.text)
            project.call("openH")
            project.close()
        gc.collect()
        return heap().in_use

    before = in_use_after(20)
    assert in_use_after(200) - before < 200 * 500  # this model's solver takes about 2 kB
