"""Describe what outside programs rely on, as sets of short facts.

`63d9871/interfaces.json` holds what these functions said of that release, and the files beside it are what it wrote.
"""

import json
import os
import shutil
from contextlib import closing
from enum import EnumType
from pathlib import Path
from types import SimpleNamespace
from typing import get_type_hints

import aiohttp
import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families

from adapters.cli.app import build_app, main
from adapters.inputs.site.schema import SiteFile
from adapters.simulation.demo.scenario import DemoFaults
from adapters.store.sqlite import FILE_NAME, SqliteStore
from adapters.web.access import AccessControl
from adapters.web.server import serving
from optimizer.system.clock import HOUR
from tests.adapters.daemon.bare import bare_daemon
from tests.adapters.daemon.support import TOKEN
from tests.conftest import DEMO_MODEL
from tests.controller.rig import START, Rig

FILES = Path(__file__).with_name("63d9871")
DAY = ["--start", "2026-01-05"]
RUNS = {
    "plan": [*DAY, "--evaluations", "1000", "--level", "t5=0.1"],  # below its band, so that there is a violation
    "backtest": [*DAY, "--evaluations", "300", "--days", "0.1", "--event", "trip:pmp1@30min"],
    "triggers": [*DAY, "--evaluations", "150"],
    "storage": [*DAY, "--evaluations", "10000"],
    "tradeoff": [*DAY, "--evaluations", "20000", "--points", "3"],
    "design": ["--evaluations", "10"],
}
PAGES = ["/", "/healthz", "/readyz", "/metrics", "/api/status", "/api/plan", "/api/history"]
POSTS = [
    ("commands/replan", {}),
    ("commands/pause", {}),
    ("commands/resume", {}),
    ("commands/mode", {"mode": "advisory"}),
    ("commands/mode", {"mode": "auto"}),
    ("commands/hold", {"link": "pmp1", "on": False, "duration": "1h"}),
    ("commands/release", {"link": "pmp1"}),
    ("commands/outage", {"link": "pmp1", "begin": "2026-03-01 08:00", "end": "2026-03-01 12:00"}),
    ("commands/outage", {"link": "pmp2", "begin": "2026-03-01 08:00", "duration": "2h"}),
    ("commands/cancel-outage", {"number": 1}),
    ("commands/hold", {"link": "no such pump", "on": True}),
    ("demo/trip", {"pump": "pmp6", "on": False}),
    ("demo/burst", {"on": True}),
]
_LABELS_OF_THE_SITE = {"pump", "tank", "zone", "hours_ahead", "version"}  # the values of the others are fixed words


def pumpd(*arguments):
    """The exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def lay_out(folder):
    """Copy the released files and their model into a folder, and return the site file."""
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    shutil.copy(DEMO_MODEL, folder)
    return folder / "site.toml"


def command_line():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"{name} needs {sum(parameter.required for parameter in command.params)}"
        kinds = get_type_hints(command.callback)
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for parameter in command.params:
            if parameter in arguments:
                words = [f"argument {arguments.index(parameter) + 1}"]
            else:
                value = "" if parameter.is_flag else " VALUE..." if parameter.multiple else " VALUE"
                words = [flag + value for flag in parameter.opts + parameter.secondary_opts]
            yield from (f"{name} {word}" for word in words)
            if isinstance(kind := kinds[parameter.name], EnumType):
                yield from (f"{name} {words[0]} = {choice.value}" for choice in kind)


def site_keys():
    schema = SiteFile.model_json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        yield from (f"{path} = {choice}" for choice in node.get("enum", [node["const"]] if "const" in node else []))
        for key, child in node.get("properties", {}).items():
            yield (inner := f"{path}.{key}".lstrip("."))
            yield from walk(child, inner)
        for child in node.get("anyOf", ()):
            yield from walk(child, path)
        for kind, mark in (("items", "[]"), ("additionalProperties", ".ID")):
            if isinstance(node.get(kind), dict):
                yield from walk(node[kind], path + mark)

    return walk(schema, "")


def json_keys(value, path=""):
    if isinstance(value, dict):
        for key, child in value.items():
            inner = f"{path}.{key}".lstrip(".")
            yield f"{inner} = {child}" if key == "format" else inner
            yield from json_keys(child, inner)
    elif isinstance(value, list):
        for child in value:
            yield from json_keys(child, f"{path}[]")


def written_keys(command, site):
    """Of the JSON that a command writes beside the site file."""
    result = site.with_name(f"{command}.json")
    result.unlink(missing_ok=True)
    assert pumpd(command, site, *RUNS[command], "--threads", 1, "--json", result) in (0, 3)
    keys = set(json_keys(json.loads(result.read_text("utf-8"))))
    # Whether a short search breaks a limit is chance, so only `plan` is held to the keys of a violation.
    return keys if command == "plan" else {key for key in keys if "violations[]" not in key}


def metrics(text):
    for family in text_string_to_metric_families(text):
        yield f"{family.name} is a {family.type}"
        for sample in family.samples:
            labels = (key if key in _LABELS_OF_THE_SITE else f"{key}={word}" for key, word in sample.labels.items())
            yield f"{sample.name}{{{','.join(sorted(labels))}}}"


async def http(folder):
    """What a daemon serves after hours on the released state, with a switch ahead, an outage and a tripped pump."""
    shutil.copy(FILES / FILE_NAME, folder)
    levels = json.loads((FILES / "state.json").read_text("utf-8"))["levels"]
    with closing(SqliteStore(folder)) as store:
        rig = Rig(START + 3 * HOUR, store, levels=levels, control={"poll": "60s"})
        faults, daemon = DemoFaults(rig.plant), bare_daemon(rig.site)
        daemon.controller, daemon.search = rig.controller, SimpleNamespace(pid=os.getpid())
        rig.search.wish = {
            "pmp1": lambda at: at // (4 * HOUR) % 2,
            "pmp2": lambda at: 1 - at // (4 * HOUR) % 2,
            "pmp6": 1,
        }
        await rig.run_until(rig.plant.now + 6 * HOUR)  # long enough for the forecast to know its error
        faults.cause("trip", {"pump": "pmp6", "on": True})
        await rig.run_until(rig.plant.now + 120)
        routes, pages = set(), {}
        async with (
            serving("127.0.0.1:0", daemon, AccessControl(TOKEN), faults=faults) as url,
            aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {TOKEN}"}) as session,
        ):
            for page in PAGES:
                async with session.get(page) as answer:
                    routes.add(f"GET {page}: {answer.status} {answer.content_type}")
                    pages[page] = await answer.text()
            for route, body in POSTS:
                async with session.post(f"/api/{route}", json=body) as answer:
                    request = f"POST /api/{route} {json.dumps(body)}: {answer.status}"
                    routes |= {f"{request} {key}" for key in await answer.json()}
    keys = {page: set(json_keys(json.loads(text))) for page, text in pages.items() if page.startswith("/api/")}
    return {"routes": routes, "metrics": set(metrics(pages["/metrics"])), **keys}
