import json

import pytest

from adapters.opcua.client import OpcUaPlant
from adapters.opcua.security import PASSWORD_VARIABLE, USER_VARIABLE


@pytest.fixture
async def open_plant(make_site, monkeypatch):
    """A client for a site with these tables and these keys of [opcua]; it is closed after the test."""
    for name in (USER_VARIABLE, PASSWORD_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    plants = []

    def make(url, tables="", keys='security = "none"', **options):
        plants.append(OpcUaPlant(make_site(f"{tables}\n[opcua]\nurl = {json.dumps(url)}\n{keys}"), **options))
        return plants[-1]

    yield make
    for plant in plants:
        await plant.close()
