"""None of these needs a running systemd or a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from adapters.cli.app import build_app
from adapters.inputs.site.load import load_site
from adapters.inputs.site.settings import build_settings, state_dir
from adapters.opcua.tags import require_tags
from tests.adapters.daemon.support import program
from tests.conftest import DEMO_MODEL
from tests.paths import ROOT

DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "pumpd.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def run(*command, **variables):
    environment = {name: value for name, value in os.environ.items() if name not in ("GRAFANA_PASSWORD", "PUMPD_TOKEN")}
    return subprocess.run(command, capture_output=True, text=True, env=environment | variables, check=False)


def setting(name):
    return re.search(rf"^{name}=(.*)", UNIT, re.MULTILINE)[1]


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


def parse(command, *arguments):
    """Raises unless pumpd takes these arguments."""
    return get_command(build_app()).commands[command].make_context(command, list(arguments)).params


@pytest.fixture
def unit(tmp_path):
    """With the pumpd that is installed here, since systemd looks for the program."""
    path = tmp_path / "pumpd.service"
    path.write_text(UNIT.replace("/opt/pumpd/bin", str(Path(sys.executable).parent)))
    return path


@pytest.fixture
def compose(tmp_path):
    """Docker's plugin where there is one, else the program that Debian packages."""
    plugin = shutil.which("docker") and run("docker", "compose", "version").returncode == 0
    command = ["docker", "compose"] if plugin else [program("docker-compose")]
    (tmp_path / "empty").touch()  # in place of a deploy/.env with someone's password
    files = ["--env-file", tmp_path / "empty", "-f", DEPLOY / "compose.yaml"]
    return lambda **variables: run(*command, *files, "config", **variables)


def test_systemd_finds_nothing_wrong_with_the_unit(unit):
    result = run(program("systemd-analyze"), "verify", unit)
    assert result.returncode == 0 and "pumpd" not in result.stdout + result.stderr, result.stderr


def test_systemd_rates_the_units_exposure_below_two_out_of_ten(unit):
    result = run(program("systemd-analyze"), "security", "--offline=true", "--threshold=19", unit)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_unit_waits_for_readiness_has_a_watchdog_and_caches_compiled_code_where_it_may_write():
    assert (setting("Type"), setting("Restart")) == ("notify", "always") and int(setting("WatchdogSec")) > 0
    assert setting("Environment") == f"NUMBA_CACHE_DIR=/var/cache/{setting('CacheDirectory')}"
    assert str(parse(*setting("ExecStart").split()[1:])["site_file"]) == "/etc/pumpd/site.toml"


def test_the_image_runs_the_daemon_without_root_and_keeps_compiled_code_in_a_volume():
    assert int(instruction("USER").partition(":")[0]) > 0
    assert re.search(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)[1] in json.loads(instruction("VOLUME"))
    assert parse(*json.loads(instruction("CMD")))["listen"].endswith(f":{instruction('EXPOSE')}")
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for sources in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE):
        assert all((ROOT / name).exists() and f"!{name}" in allowed for name in sources.split())


def test_compose_takes_the_file_once_it_is_given_a_password(compose):
    refused = compose()
    assert refused.returncode != 0 and "set GRAFANA_PASSWORD" in refused.stderr
    result = compose(GRAFANA_PASSWORD="chosen-by-the-test")
    assert result.returncode == 0, result.stderr
    services = yaml.safe_load(result.stdout)["services"]
    assert services.keys() == {"plant", "pumpd", "prometheus", "grafana"}
    assert services["pumpd"]["environment"] == {"PUMPD_TOKEN": ""}


def test_compose_publishes_on_loopback_only_and_mounts_files_that_exist():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert len(ports) == 3 and all(port.startswith("127.0.0.1:") for port in ports)
    mounts = [volume for service in services.values() for volume in service["volumes"] if volume.startswith(".")]
    assert mounts and all((DEPLOY / mount.partition(":")[0]).exists() and mount.endswith(":ro") for mount in mounts)
    assert parse(*services["plant"]["command"])["speed"] == 1  # the daemon runs on the real clock
    (alias,) = services["plant"]["networks"]["default"]["aliases"]
    assert f"{alias}:{instruction('EXPOSE')}" in (DEPLOY / "prometheus/prometheus.yml").read_text()


def test_the_compose_site_has_all_that_auto_mode_needs_and_keeps_its_state_in_a_volume(tmp_path):
    shutil.copy(DEMO_MODEL, tmp_path)
    site = load_site(Path(shutil.copy(DEPLOY / "site.toml", tmp_path)))
    require_tags(site)
    assert build_settings(site).mode == "auto"
    assert str(state_dir(site)) in json.loads(instruction("VOLUME"))
