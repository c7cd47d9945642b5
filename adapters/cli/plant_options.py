"""The options that describe a simulated plant, which `backtest` and `simulate` share."""

from pathlib import Path
from typing import Annotated

import typer

TrueModel = Annotated[
    Path | None,
    typer.Option("--plant", metavar="FILE", help="The plant is this model, with the same pumps and tanks."),
]
History = Annotated[
    Path | None,
    typer.Option("--history", metavar="FILE", help="Write the plant's readings as a historian would, for `replay`."),
]
KeepBand = Annotated[bool, typer.Option("--keep-band", help="The PLC takes a pump back just outside its tank's band.")]
Interlocks = Annotated[
    list[str] | None,
    typer.Option("--interlock", metavar="TEXT", help="B1,R=1.6..2.6: B1 cuts out with R at 1.6, until R is at 2.6."),
]
Rotations = Annotated[
    list[str] | None,
    typer.Option("--rotate", metavar="PUMPS", help="P1,P2: on local control they take the duty in turn."),
]
AltitudeValves = Annotated[
    list[str] | None,
    typer.Option("--altitude-valve", metavar="TEXT", help="W=4.2: tank W shuts its inlet at that level."),
]
