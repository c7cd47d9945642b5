"""What the demo prints: decisions as they are made, the plant each hour, and the bill."""

import logging

from adapters.reports.printable import printable_lines
from adapters.simulation.demo.loop import DemoLoop
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.log import MINUTE, PlantTotals
from controller.operator.status import ReplanCause
from controller.saving.starts import Starts
from optimizer.system.clock import HOUR

_BAR = 10


class Screen(logging.Handler):
    """Prints the daemon's log with plant time, among the demo's other lines."""

    def __init__(self, demo: DemoLoop) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter())
        self._demo = demo
        self._shown_hour: float | None = None
        self.closed_by_reader = False

    def say(self, text: str) -> None:
        try:
            print(printable_lines(text), flush=True)
        except OSError:  # a broken pipe, which Windows reports as an invalid argument
            self.closed_by_reader = True

    def emit(self, record: logging.LogRecord) -> None:
        self.show_plant()
        if getattr(record, "subject", "") != ReplanCause.SCHEDULE:  # the hourly plan speaks for itself
            # A folded or shelved alarm is logged at a level below WARNING, and is not flagged.
            flag = "ALARM: " if getattr(record, "kind", "") == "alarm" and record.levelno >= logging.WARNING else ""
            self.say(f"{self._time()}    {flag}{self.format(record)}")

    def show_plant(self) -> None:
        if (hour := self._demo.clock.now() // HOUR) == self._shown_hour:
            return
        self._shown_hour = hour
        plant, network = self._demo.plant, self._demo.plant.site.system.network
        bars = {name: "#" * round(_BAR * level / network.tanks[name].top) for name, level in plant.levels.items()}
        unit = network.units.length
        tanks = [f"{name} [{bar:.<{_BAR}}] {plant.levels[name]:z.2f} {unit}" for name, bar in bars.items()]
        pumps = [f"{name} {'ON ' if speed else 'off'}" for name, speed in plant.speeds.items()]
        self.say("  ".join([self._time(), *tanks, *pumps]).rstrip())

    def show_bill(self, local: PlantTotals) -> None:
        log = self._demo.plant.log
        ours, seconds, pricing = log.totals(), log.minutes * MINUTE, log.system.pricing
        self.say(f"\nAfter {seconds / HOUR:.1f} plant hours, {log.remote_seconds / HOUR:.1f} of them under pumpd:")
        self.say(
            f"{'':<22}{pricing.heading('cost'):>10}{'energy, kWh':>14}{'change in store, m3':>22}{'spilt, m3':>11}"
        )
        for name, totals in (("pumpd", ours), ("local level control", local)):
            water = f"{totals.stored_m3:>+22.0f}{totals.spilt_m3:>11.0f}"
            self.say(f"{name:<22}{totals.cost:>10.2f}{totals.energy_kwh:>14.0f}{water}")
        saving, water_m3 = local.cost - ours.cost, ours.stored_m3 - local.stored_m3
        share = f" ({abs(saving) / local.cost:.0%})" if local.cost > 0 else ""
        self.say(
            f"pumpd cost {pricing.money(abs(saving))}{share} {'less' if saving >= 0 else 'more'}, "
            f"and left {abs(water_m3):.0f} m3 {'more' if water_m3 >= 0 else 'less'} water in the tanks."
        )
        self.say(Starts(seconds / HOUR, ours.starts, local.starts).describe(log.system))
        if seconds < 24 * HOUR:
            self.say("Less than a day is no fair comparison: the tanks are refilled at night.")
        breaches = [breach.message for breach in audit(log)]
        self.say("\n".join(["The plant recorded:", *breaches]) if breaches else "The plant recorded no broken limit.")

    def _time(self) -> str:
        return self._demo.plant.site.system.clock.hour_and_minute(self._demo.clock.now())
