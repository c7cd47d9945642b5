from controller.estimation.ceilings import Ceilings
from optimizer.system.clock import DAY


def after_stops(*levels):
    """Of tank T, each two days after the last."""
    ceilings = Ceilings({"T": 0.1})
    for turn, level in enumerate(levels, 1):
        ceilings.note("T", level)
        assert ceilings.levels == {"T": level}
        ceilings.review({}, turn * 2 * DAY)
    return ceilings


def test_a_level_that_is_met_once_lapses_and_one_that_is_met_again_stays():
    assert not after_stops(4.5).levels and not after_stops(4.5, 4.2).levels
    assert after_stops(4.5, 4.45).levels == {"T": 4.45}


def test_a_level_that_has_been_passed_is_forgotten_altogether():
    ceilings = after_stops(4.5, 4.5)
    ceilings.review({"T": 4.7}, 5 * DAY)
    assert not ceilings.levels and not ceilings.sightings
