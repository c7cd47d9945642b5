"""Helpers for tests that start pumpd, or a program that watches it."""

import asyncio
import contextlib
import os
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request

import pytest

from tests.paths import ROOT

PUMPD = [sys.executable, "-c", "from adapters.cli.app import main; main()"]
TOKEN = "a-token-for-the-tests"
PATIENCE = 300  # seconds; only a failing test waits so long


def program(name):
    found = shutil.which(name) or shutil.which(name, path=ROOT / ".tools" / "bin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is missing; .ci/tools installs it")
    return found


@contextlib.contextmanager
def started(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()


def fetch(url):
    """The status and the text."""
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.read().decode()


def eventually(look):
    """Wait for another process, and return what `look` then sees."""
    deadline = time.monotonic() + PATIENCE
    while not (seen := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return seen


async def soon(look):
    return await asyncio.to_thread(eventually, look)
