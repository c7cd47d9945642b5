import pytest

from controller.operator.status import State
from tests.controller.rig import Rig


@pytest.fixture
def rig():
    """In charge, with pmp1 and pmp6 running."""
    rig = Rig().run(60)
    assert (rig.controller.safety.state, rig.running) == (State.IN_CHARGE, {"pmp1", "pmp6"})
    return rig
