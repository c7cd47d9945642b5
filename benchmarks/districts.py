"""The hourly inflows of ten real districts, from the Battle of Water Demand Forecasting (Alvisi et al. 2025).

The repository does not hold them. The file has a column `time` in UTC, and one in L/s for each district.
"""

import sys
from pathlib import Path

import pandas as pd

FILE = "bwdf_inflow.csv"
TIMEZONE = "Europe/Rome"


def add_data_flag(parser):
    parser.add_argument("--data", type=Path, metavar="FOLDER", required=True, help=f"the folder that holds {FILE}")


def read_inflows(folder: Path) -> pd.DataFrame:
    """A row for every hour, on the districts' own clock. A gap is NaN."""
    if not (folder / FILE).is_file():
        sys.exit(f"--data: there is no {FILE} in {folder}")
    inflows = pd.read_csv(folder / FILE, index_col="time", parse_dates=True)
    return inflows.rename(columns=lambda header: header.split()[0]).asfreq("h").tz_convert(TIMEZONE)
