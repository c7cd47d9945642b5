"""The site file's settings for the controller."""

from typing import Literal

from adapters.site.values import Duration, Section


class ControlSection(Section):
    mode: Literal["advisory", "auto"] = "advisory"
    replan: Duration = 3600.0
    poll: Duration = 5.0
    state_dir: str = "state"


class ForecastSection(Section):
    pass
