import gc
import shutil
from pathlib import Path

import pytest

import adapters.demo
from adapters.site.load import load_site

DEMO_MODEL = Path(adapters.demo.__file__).with_name("van_zyl.inp")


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
