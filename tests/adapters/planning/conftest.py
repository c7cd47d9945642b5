from types import SimpleNamespace

import pytest

from adapters.cli.app import main


@pytest.fixture
def pumpd(capsys):
    """Run a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return run
