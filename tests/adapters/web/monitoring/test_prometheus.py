import json
import re
import socket
import subprocess
from urllib.parse import urlencode

import pytest
import yaml

from deploy.grafana.generate import FOLDER, dashboards
from tests.adapters.daemon.support import eventually, fetch, program, started
from tests.paths import ROOT

CONFIG = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((CONFIG / "alerts.yml").read_text())["groups"][0]["rules"]


def promtool(*arguments, text=""):
    run = subprocess.run([program("promtool"), *arguments], input=text, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


@pytest.fixture(scope="module")
def demo(start_demo):
    program("prometheus")
    demo = start_demo(speed=7200)
    eventually(lambda: "pumpd_forecast_error_ratio{" in fetch(f"{demo.url}/metrics")[1])
    return demo


@pytest.fixture(scope="module")
def ask(demo, tmp_path_factory):
    """Queries a real Prometheus that has the shipped configuration, pointed at the demo."""
    folder = tmp_path_factory.mktemp("prometheus")
    config = yaml.safe_load((CONFIG / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "1s"
    config["rule_files"] = [str(CONFIG / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [demo.url.removeprefix("http://")]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def ask(expression):
        status, text = fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        assert status == 200, text
        return json.loads(text)["data"]["result"]

    command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    log = folder / "log"
    with log.open("w") as errors, started([*command, f"--web.listen-address={address}"], cwd=folder, stderr=errors):
        eventually(lambda: "ready to receive" in log.read_text())
        eventually(lambda: ask("count_over_time(pumpd_healthy[1h]) > 1"))
        yield ask


@pytest.fixture(scope="module")
def metric_names(demo):
    return set(re.findall(r"^# TYPE (\S+)", fetch(f"{demo.url}/metrics")[1], re.MULTILINE))


def test_the_provisioned_dashboards_are_those_that_the_generator_makes():
    assert {file.name: file.read_text() for file in FOLDER.iterdir()} == dashboards(), "run `make dashboards`"


@pytest.mark.parametrize("name", dashboards())
def test_every_variable_and_every_query_of_every_panel_returns_data(ask, name):
    board = json.loads((FOLDER / name).read_text())
    chosen = {}

    def filled(expression):
        return re.sub(r"\$(\w+)", lambda variable: chosen[variable[1]], expression)

    for variable in board["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            chosen[variable["name"]] = "|".join(sorted(series["metric"][label] for series in ask(filled(selector))))
    assert chosen == {"site": "van_zyl", "tank": "t5|t6"}

    queries = [filled(target["expr"]) for panel in board["panels"] for target in panel.get("targets", [])]
    assert len(queries) > 15
    assert [query for query in queries if not ask(query)] == []


def test_promtool_finds_no_fault_in_the_metrics(demo):
    assert promtool("check", "metrics", text=fetch(f"{demo.url}/metrics")[1]) == ""


def test_alerts_and_dashboards_use_only_metrics_that_exist(metric_names):
    used = set(re.findall(r"pumpd_\w+", " ".join([*dashboards().values(), *(rule["expr"] for rule in RULES)])))
    assert used - metric_names == set()


def test_the_manual_names_every_metric_and_alert(metric_names):
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert all(name.startswith("pumpd_") for name in metric_names)
    names = [name.removeprefix("pumpd_") for name in metric_names if "_process_" not in name]
    names += [rule["alert"] for rule in RULES]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_each_alert_says_what_to_do_and_fires_and_clears():
    assert "SUCCESS" in promtool("check", "config", CONFIG / "prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", CONFIG / "alerts.test.yml")
    cases = [test["alert_rule_test"] for test in yaml.safe_load((CONFIG / "alerts.test.yml").read_text())["tests"]]
    proven = {
        case[0]["alertname"] for case in cases if [bool(one["exp_alerts"]) for one in case] == [False, True, False]
    }
    assert proven == {rule["alert"] for rule in RULES}
    assert all(rule["annotations"]["action"] for rule in RULES)
