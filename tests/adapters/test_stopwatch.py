import numba

from adapters import stopwatch


def test_compiling_is_announced_and_does_not_count_against_the_time_limit(monkeypatch):
    passed = []
    monkeypatch.setattr(stopwatch, "time", type("Time", (), {"monotonic": lambda: float(sum(passed))}))
    with stopwatch.stopwatch(on_compile=lambda: passed.append(40)) as clock:
        passed.append(1)
        numba.njit(lambda: 0)()
        passed.append(2)
        assert 40 in passed and clock() == 3
