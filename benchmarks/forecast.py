"""The demand forecast's error on ten real districts, as the Battle of Water Demand Forecasting scored it.

    python -m benchmarks.forecast --data FOLDER [--other-weeks] [--no-holidays]

Each district is a site, with its mean day of the eight weeks before as its pattern and those weeks as its history.
The score is the mean absolute error over a week's first 24 hours, averaged over the districts and the Battle's four
weeks. Tune only on --other-weeks, which are all the rest. The exit status is 1 if the Battle's score is over 1.12 L/s.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import Site, build_site, parse_model
from benchmarks.districts import TIMEZONE, add_data_flag, read_inflows
from controller.configuration import WHOLE_NETWORK, Configuration, ForecastSettings, Settings
from controller.estimation.forecaster import Forecaster
from optimizer.system.clock import HOUR

BATTLE = ("2022-07-25", "2022-10-31", "2023-01-16", "2023-03-06")
WINNER, MOST = 0.985, 1.12  # L/s
PAST, DAY = pd.Timedelta(weeks=8), pd.Timedelta(days=1)
MODEL = """
[RESERVOIRS]
source 0
[TANKS]
tank 50 2 0 5 20 0
[JUNCTIONS]
district 0 1 day
[PIPES]
main tank district 100 500 120
[PUMPS]
pump source tank HEAD curve
[CURVES]
curve 100 55
[PATTERNS]
day {pattern}
[OPTIONS]
Units LPS
"""


def district_site(pattern: pd.Series, holidays: str | None) -> Site:
    network = parse_model(MODEL.format(pattern=" ".join(f"{flow:.4f}" for flow in pattern)), "district.inp")
    tables = {"network": {"file": network.name, "timezone": TIMEZONE}, "tariff": {"price": 1}}
    if holidays:
        tables["tariff"]["holidays"] = holidays
    return build_site(tables, Path("district.toml"), network)


def day_s_error(inflow: pd.Series, begin: pd.Timestamp, holidays: str | None) -> float:
    """NaN if the day was not measured, or the weeks before it give no pattern."""
    past = inflow[(inflow.index >= begin - PAST) & (inflow.index < begin)].dropna()
    pattern = past.groupby(past.index.hour).mean()
    if len(pattern) < 24:
        return float("nan")
    site = district_site(pattern, holidays)
    history = {WHOLE_NETWORK: {int(at.timestamp() // HOUR): flow for at, flow in past.items()}}
    (zone,), model = zones_and_model(site)
    config = Configuration(site.system, Settings(forecast=ForecastSettings(history=history)))
    forecaster = Forecaster(config, [zone], model)
    forecaster.start_from_history(begin.timestamp())
    actual = inflow[(inflow.index >= begin) & (inflow.index < begin + DAY)]
    hours = [int(at.timestamp() // HOUR) for at in actual.index]
    forecast = [forecaster.factors(hour)[zone.name] * model.in_hour(zone.name, hour) for hour in hours]
    return (actual - forecast).abs().mean()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_flag(parser)
    parser.add_argument("--other-weeks", action="store_true")
    parser.add_argument("--no-holidays", action="store_true", help="do not tell the site of Italy's public holidays")
    options = parser.parse_args()
    inflows, weeks = read_inflows(options.data), pd.DatetimeIndex(BATTLE, tz=TIMEZONE)
    if options.other_weeks:
        mondays = pd.date_range(inflows.index[0] + PAST, inflows.index[-1] - DAY, freq="W-MON", normalize=True)
        weeks = mondays.difference(weeks)
    holidays = None if options.no_holidays else "IT"
    errors = pd.DataFrame(
        {name: [day_s_error(inflow, begin, holidays) for begin in weeks] for name, inflow in inflows.items()},
        index=weeks.date,
    )
    print(errors.assign(mean=errors.mean(axis="columns")).round(2).to_string())
    score = errors.mean(axis="columns").mean()
    if options.other_weeks:
        print(f"{score:.3f} L/s over {len(weeks)} weeks")
        return 0
    print(f"{score:.3f} L/s, against {WINNER} for the Battle's winner")
    return int(score > MOST)


if __name__ == "__main__":
    sys.exit(main())
