"""Run the demo, and end it with a comparison of costs."""

import secrets
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from adapters.daemon.logs import log_to
from adapters.daemon.signals import stopping_on_signals
from adapters.inputs.site.load import load_site
from adapters.simulation.demo import scenario
from adapters.simulation.demo.clock import DemoClock
from adapters.simulation.demo.loop import demo_loop
from adapters.simulation.demo.screen import Screen
from adapters.web.access import AccessControl, find_token
from adapters.web.server import serving
from optimizer.system.clock import HOUR


async def run_demo(hours: float, speed: float, listen: str, seed: int) -> bool:
    """Run for so many plant hours, or until stopped. Returns False if the search kept failing."""
    site = load_site(scenario.SITE_FILE)
    clock = DemoClock(site.system.clock.time_zero(time.time()), speed)
    disturbances = scenario.demo_disturbances(seed)
    own_token = find_token(None)
    token = own_token or secrets.token_hex(12)
    with tempfile.TemporaryDirectory(prefix="pumpd-demo-") as state:
        async with demo_loop(site, clock, disturbances, Path(state), scenario.demo_settings) as demo:
            screen, faults = Screen(demo), scenario.DemoFaults(demo.plant)

            def done() -> bool:
                screen.show_plant()
                return clock.monotonic() >= hours * HOUR or screen.closed_by_reader

            async with serving(listen, demo.daemon, AccessControl(token), faults=faults) as url:
                screen.say(f"Status page: {url}/" + ("" if own_token else f"#token={token}"))
                screen.say(
                    "The van Zyl network, simulated behind an OPC UA server. Its customers draw "
                    f"{scenario.DEMAND_BIAS:.0%} more than the model says, give or take {scenario.DEMAND_NOISE:.0%}.\n"
                    "Open the page to trip a pump or burst a main. Ctrl-C stops the demo.\n"
                )
                log_to(screen)
                with stopping_on_signals(demo.daemon.stop):
                    await demo.run(done)
            search = demo.daemon.controller.status().search
    screen.show_bill(scenario.local_control(demo.plant, replace(disturbances, events=faults.events)))
    return search.finished > 0 or search.failures == 0
