import pytest
import typer

from adapters.cli.app import build_app
from adapters.cli.options import seconds


@pytest.mark.parametrize("words", [[], ["init"], ["plan"], ["hold"]])
def test_help_shows_none_of_pythons_types(pumpd, words):
    shown = pumpd(*words, "-h").out
    assert "Usage" in shown and not [mark for mark in ("<bool>", "<path>", "<str>", "{") if mark in shown]


def test_every_time_limit_takes_a_unit_or_bare_seconds(pumpd):
    assert [seconds(text) for text in ("10", "0.5", "10s", "2min")] == [10, 0.5, 10, 120]
    for name, command in typer.main.get_command(build_app()).commands.items():
        if any("--time-limit" in parameter.opts for parameter in command.params):
            files = ["nowhere.toml", "history.csv"] if name == "replay" else ["nowhere.toml"]
            assert "nowhere.toml" in pumpd(name, *files, "--time-limit", "10s").err
            assert "not a length of time" in pumpd(name, *files, "--time-limit", "soon").err
