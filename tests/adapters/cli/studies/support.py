"""Run a study as a user does, and replay what it writes with EPANET's own wrapper."""

import json
import os
import warnings

import pytest
from epanet import toolkit as en

from adapters.cli.app import main

LIMITS = """
[pump_defaults]
max_starts = 3
[tanks.t5]
min = 0.5
max = 4.95
[tanks.t6]
min = 1.0
max = 9.9
"""


def pumpd(*arguments):
    """The exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def study(command, site, evaluations, *arguments):
    """The exit status and the JSON."""
    result = site.with_name(f"{command}.json")
    status = pumpd(command, site, "--evaluations", evaluations, "--threads", 1, "--json", result, *arguments)
    return status, json.loads(result.read_text())


def steps(model):
    """The open project at each hydraulic step, with the time."""
    project = en.createproject()
    en.open(project, str(model), os.devnull, "")
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            yield project, en.runH(project)
            if not en.nextH(project):
                break
    en.deleteproject(project)


def replay(model, pumps=("pmp1", "pmp2", "pmp6"), tanks=("t5", "t6")):
    """The cost by the model's own prices, each tank's levels, and when each pump was switched."""
    cost, rate, last = 0.0, 0.0, 0
    levels, switches, running = {tank: [] for tank in tanks}, {pump: [] for pump in pumps}, {}
    for p, time in steps(model):
        cost, rate, last = cost + rate * (time - last) / 3600, 0.0, time
        period = (time + en.gettimeparam(p, en.PATTERNSTART)) // en.gettimeparam(p, en.PATTERNSTEP)
        for pump in pumps:
            link = en.getlinkindex(p, pump)
            pattern = int(en.getlinkvalue(p, link, en.PUMP_EPAT) or en.getoption(p, en.GLOBALPATTERN))
            factor = en.getpatternvalue(p, pattern, period % en.getpatternlen(p, pattern) + 1)
            price = en.getlinkvalue(p, link, en.PUMP_ECOST) or en.getoption(p, en.GLOBALPRICE)
            rate += en.getlinkvalue(p, link, en.ENERGY) * price * factor
            on = en.getlinkvalue(p, link, en.FLOW) > 0
            if running.setdefault(pump, on) != on:
                running[pump] = on
                switches[pump].append(time)
        for tank in tanks:
            node = en.getnodeindex(p, tank)
            levels[tank].append(en.getnodevalue(p, node, en.HEAD) - en.getnodevalue(p, node, en.ELEVATION))
    return cost, levels, switches
