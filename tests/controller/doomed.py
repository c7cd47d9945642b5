"""A controller that hangs in the very write that starts pmp2, to be killed there. It prints the moment."""

import sys
import time
from pathlib import Path

from adapters.store.sqlite import SqliteStore
from controller.operator import commands
from tests.controller.rig import Rig

rig = Rig(store=SqliteStore(Path(sys.argv[1])), pump_defaults={"max_starts": 1}).run(60)
rig.controller.command(commands.HoldLink("pmp6", True))
write = rig.plant.write_setpoint


def write_and_hang(link, value):
    write(link, value)
    if link == "pmp2" and value:
        print(rig.plant.now, flush=True)
        time.sleep(600)


rig.plant.write_setpoint = write_and_hang
rig.wish(pmp2=1)
