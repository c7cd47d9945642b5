import gc
import os
import shutil
import sys
from importlib.metadata import distributions
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest

import adapters.simulation.demo
from adapters.cli.app import main
from adapters.inputs.site.load import load_site

DEMO_MODEL = Path(adapters.simulation.demo.__file__).with_name("van_zyl.inp")


class _MissingJudge(ModuleType):
    @property
    def toolkit(self):
        pytest.skip("owa-epanet, the independent judge, is not installed", allow_module_level=True)


def pytest_configure():
    """Where owa-epanet has no wheel, each module that imports it skips. In CI it fails."""
    if not os.environ.get("CI") and not any(distributions(name="owa-epanet")):
        sys.modules["epanet"] = _MissingJudge("epanet")


def pytest_collection_finish():
    """The libraries and each OPC UA server are millions of objects, which the collector would walk again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def write_site(tmp_path):
    """Write a site file for the van Zyl network, with more tables after [network], and return its path."""

    def write(tables="", network=""):
        shutil.copy(DEMO_MODEL, tmp_path)
        path = tmp_path / "site.toml"
        path.write_text(f'[network]\nfile = "van_zyl.inp"\n{network}\n{tables}', encoding="utf-8")
        return path

    return write


@pytest.fixture
def make_site(write_site):
    return lambda tables="", network="": load_site(write_site(tables, network))


@pytest.fixture
def pumpd(capsys):
    """Run a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return run
