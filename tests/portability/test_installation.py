"""The front package, the EPANET library and the lock, as another machine meets them."""

import locale
import ntpath
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import pumpd
from adapters import api, host
from adapters.cli.app import main
from adapters.store.sqlite import SqliteStore
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from tests.conftest import DEMO_MODEL
from tests.paths import ROOT

MODEL = DEMO_MODEL.read_text("utf-8")


def test_the_front_package_gives_the_public_api():
    assert {name: getattr(pumpd, name) for name in pumpd.__all__} == {name: getattr(api, name) for name in api.__all__}
    assert not hasattr(pumpd, "plan_site")


def test_python_m_pumpd_gives_the_version_without_loading_the_planner():
    command = [sys.executable, "-X", "importtime", "-m", "pumpd", "--version"]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert ended.stdout == f"pumpd {pumpd.__version__}\n" and "numpy" not in ended.stderr


@pytest.mark.parametrize("words", [["-h"], ["plan", "-h"]])
def test_h_is_short_for_help(words, capsys):
    with pytest.raises(SystemExit) as ending:
        main(words)
    assert ending.value.code == 0 and "Usage" in capsys.readouterr().out


def test_a_source_that_is_no_path_is_refused_without_wntr(monkeypatch):
    monkeypatch.setitem(sys.modules, "wntr", None)
    with pytest.raises(pumpd.InputError, match="give a path"):
        pumpd.plan(42)


def test_projects_on_several_threads_give_the_same_heads():
    def heads(_):
        project, seen = Project(MODEL), []
        project.call("openH")
        project.call("initH", en.FRESH_START)
        while True:
            project.long("runH")
            seen += project.nodes(en.HEAD)
            if not project.long("nextH"):
                return tuple(seen)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(heads, range(12))) == {heads(None)}


def test_a_model_holds_no_file_open_whether_it_is_sound_or_not():
    before = set(psutil.Process().open_files())
    with closing(Project(MODEL)):
        with pytest.raises(pumpd.InputError, match="nowhere"):
            Project(MODEL.replace("[PIPES]", "[PIPES]\nstray nowhere n1 1 100 100"))
        assert {file.path for file in psutil.Process().open_files()} <= {file.path for file in before}


def test_opening_a_model_leaves_the_locale_alone(monkeypatch):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    before = locale.setlocale(locale.LC_NUMERIC)
    Project(MODEL).close()
    assert locale.setlocale(locale.LC_NUMERIC) == before


def test_the_lock_and_that_of_a_released_daemon_exclude_each_other(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (tmp_path / "pumpd.lock").open("ab") as released:
        with closing(SqliteStore(tmp_path)), pytest.raises(BlockingIOError):
            fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(pumpd.InputError, match="another pumpd"):
            SqliteStore(tmp_path)


def test_a_path_on_another_drive_is_given_whole(monkeypatch):
    monkeypatch.setattr(host, "os", SimpleNamespace(path=ntpath))
    model = Path("D:/models/town.inp")
    assert host.relative_path(model, Path("C:/sites")) == model.absolute()
