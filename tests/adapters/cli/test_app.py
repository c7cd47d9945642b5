import subprocess
import sys


def test_help_loads_nothing_slow():
    code = "import sys; from adapters.cli.app import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "pydantic", "asyncua", "aiohttp", "matplotlib", "wntr"} & set(loaded)
