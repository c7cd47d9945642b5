import contextlib
import json
import os
import re
from dataclasses import dataclass
from subprocess import Popen

import pytest

from tests.adapters.daemon.support import PUMPD, eventually, fetch, started

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@dataclass
class Demo:
    process: Popen
    address: str  # as printed, with its token

    @property
    def url(self):
        return self.address.partition("/#")[0]

    def status(self):
        return json.loads(fetch(f"{self.url}/api/status")[1])


@pytest.fixture(scope="module")
def start_demo(tmp_path_factory):
    """Starts `pumpd demo --forever` at some speed, and waits until it is in charge."""
    with contextlib.ExitStack() as stack:

        def start(speed):
            screen = tmp_path_factory.mktemp("demo") / "screen"
            command = [*PUMPD, "demo", "--forever", "--speed", str(speed)]
            options = {"stdout": stack.enter_context(screen.open("w")), "env": os.environ | {"PUMPD_TOKEN": ""}}
            process = stack.enter_context(started(command, **options))
            demo = Demo(process, eventually(lambda: re.search(r"http://\S+(?=\n)", screen.read_text()))[0])
            eventually(lambda: demo.status()["state"] == "in_charge")
            return demo

        yield start
