"""The demo's network on German day-ahead prices, with a real district's demand, in each season.

The repository holds neither. The prices' file has a column `time` in UTC, and one named as `PRICE_COLUMN`.
"""

import json
import math
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from adapters.simulation.demo.scenario import SITE_FILE
from benchmarks.districts import read_inflows

PRICES, PRICE_COLUMN, DEMAND_FILE = "prices_2025-26.csv", "DE (EUR/MWh)", "demand.csv"
FIRST_DAYS = {"autumn": "2025-10-13", "winter": "2026-01-12", "spring": "2026-04-13", "summer": "2026-07-13"}
_WEEKS_LATER = {"autumn": 156, "winter": 156, "spring": 208, "summer": 208}  # than the same season of the inflows
_DISTRICT, _TIMEZONE, _HISTORY = "E", "Europe/Berlin", pd.Timedelta(days=28)
_BASE_DEMAND = 150.0  # of the model, in L/s
_SITE = """
[network]
file = "model.inp"
timezone = "{timezone}"
[planning]
refill = "cheapest"
[tariff]
currency = "EUR"
file = {prices}
column = "{column}"
surcharge = 0.04
published = "13:00"
[forecast]
history = "{demand}"
[pump_defaults]
max_starts = 3
min_run = "30min"
min_rest = "30min"
[tank_defaults]
reserve = "{reserve}"
min = "10%"
max = "99%"
[[pressure]]
nodes = "customers"
min = 20
"""


@dataclass(frozen=True)
class RealWeeks:
    first_day: str
    weeks_later: int  # than the inflows that stand for them
    district: str = _DISTRICT
    market: str = PRICE_COLUMN


def write_site(folder: Path, data: Path, season: str, days: float, reserve: str) -> Path:
    return write_real_site(folder, data, RealWeeks(FIRST_DAYS[season], _WEEKS_LATER[season]), days, reserve)


def write_real_site(folder: Path, data: Path, weeks: RealWeeks, days: float, reserve: str) -> Path:
    """The model's pattern and mean demand are those of the four weeks before the first day."""
    if not (data / PRICES).is_file():
        sys.exit(f"--data: there is no {PRICES} in {data}")
    first = pd.Timestamp(weeks.first_day, tz=_TIMEZONE)
    hours = pd.date_range(first - _HISTORY, first + pd.Timedelta(days=math.ceil(days) + 2), freq="h")
    demand = _inflow(data, hours, weeks)
    demand *= _BASE_DEMAND / demand[demand.index < first].mean()
    before = demand[demand.index < first]
    pattern = before.groupby(before.index.hour).mean() / _BASE_DEMAND
    demand.round(2).rename("total (L/s)").to_csv(folder / DEMAND_FILE, index_label="time")

    line = f"homes {' '.join(f'{factor:.3f}' for factor in pattern)}\n"
    model = re.sub(r"(?m)(^homes .*\n)+", line, Path(SITE_FILE).with_suffix(".inp").read_text())
    (folder / "model.inp").write_text(model)
    prices = json.dumps(str((data / PRICES).resolve()))
    text = _SITE.format(timezone=_TIMEZONE, prices=prices, column=weeks.market, demand=DEMAND_FILE, reserve=reserve)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def _inflow(data: Path, hours: pd.DatetimeIndex, weeks: RealWeeks) -> pd.Series:
    """By the local clock. A gap takes the same hour of the week before, or else of the week after."""
    inflow = read_inflows(data)[weeks.district].tz_localize(None)
    inflow = inflow[~inflow.index.duplicated()].asfreq("h")
    inflow = inflow.fillna(inflow.shift(168)).fillna(inflow.shift(-168)).interpolate()
    return inflow.reindex(hours.tz_localize(None) - pd.Timedelta(weeks=weeks.weeks_later)).set_axis(hours)
