"""The commands, on an emulation of what Windows lacks."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.adapters.daemon.support import PATIENCE, started
from tests.conftest import DEMO_MODEL
from tests.paths import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the emulation reads /proc")
EMULATED = os.environ | {
    "PYTHONPATH": os.pathsep.join(map(str, [Path(__file__).with_name("without_posix"), ROOT])),
    "PYTHONIOENCODING": "cp1252",
    "PYTHONWARNDEFAULTENCODING": "1",
}
OPTIONS = {"env": EMULATED, "encoding": "cp1252", "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
FIRST_STEPS = """
from adapters.cli.app import main
from optimizer.epanet import toolkit

assert toolkit.sys.platform == "emulated"
for command in ("init van_zyl.inp", "check van_zyl.toml", "plan van_zyl.toml --evaluations 2000 --csv plan.csv"):
    try:
        main(command.split())
    except SystemExit as ending:
        assert ending.code in (0, 3), command
"""


def test_a_model_goes_from_init_to_a_plan(tmp_path):
    shutil.copy(DEMO_MODEL, tmp_path)
    ended = subprocess.run([sys.executable, "-c", FIRST_STEPS], cwd=tmp_path, timeout=PATIENCE, **OPTIONS)
    assert ended.returncode == 0 and "m³" in ended.stdout, ended.stdout


def test_the_demo_plans_in_its_search_process_and_stops_on_ctrl_c(tmp_path):
    with started([sys.executable, "-m", "pumpd", "demo", "--hours", "12"], cwd=tmp_path, **OPTIONS) as demo:
        assert any("in charge" in line.lower() for line in demo.stdout)
        demo.send_signal(signal.SIGINT)
        rest = demo.stdout.read()
        assert demo.wait(PATIENCE) == 0 and "SIGINT" in rest and "Traceback" not in rest, rest
