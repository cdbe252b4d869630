"""Time the way from a large simulated log to observations, against pandas alone.

The target is at most twice the time that pandas takes to read the file and parse its times.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sknetpop.io import read_checkins
from sknetpop.preprocessing import CheckinSequencer

TARGET = 2.0
FOURSQUARE_TIME = "%a %b %d %H:%M:%S %z %Y"


def simulate(n_rows: int) -> pd.DataFrame:
    """Simulate rows in order of time: about 200 for each user, and 2.5 on a day with any."""
    rng = np.random.default_rng(0)
    n_days = max(1, 10 * n_rows // 25)
    day_of_row = rng.integers(n_days, size=n_rows)
    users = rng.integers(1, n_rows // 200 + 2, size=n_days)[day_of_row]
    seconds = 86_400 * rng.integers(300, size=n_days)[day_of_row]
    seconds += rng.integers(5 * 3600, 86_400, size=n_rows)
    venues = rng.integers(n_rows // 6 + 1, size=n_rows)
    categories = pd.Series(venues % 250)
    table = {
        "user_id": users,
        "venue_id": pd.Series(venues).map("{:024x}".format),
        "category_id": categories.map("{:024x}".format),
        "category": categories.map("Category {}".format),
        "latitude": 40.5 + venues / n_rows,
        "longitude": -74.5 + venues / n_rows,
        "utc_offset": -240,
        "time": pd.Timestamp("2012-04-03") + pd.to_timedelta(seconds, unit="s"),
    }
    return pd.DataFrame(table).sort_values("time")


def write_foursquare(log: pd.DataFrame, path: Path) -> None:
    spelled = log["time"].dt.tz_localize("UTC").dt.strftime(FOURSQUARE_TIME)
    log.assign(time=spelled).to_csv(path, sep="\t", header=False, index=False)


def pandas_foursquare(path: Path) -> None:
    table = pd.read_csv(path, sep="\t", header=None, encoding="latin-1")
    pd.to_datetime(table[7], format=FOURSQUARE_TIME)


def write_iso(log: pd.DataFrame, path: Path) -> None:
    log[["user_id", "time", "category"]].to_csv(path, index=False)


def pandas_iso(path: Path) -> None:
    pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601")


def observations(path: Path) -> pd.Series:
    return CheckinSequencer().fit_transform(read_checkins(path))


def seconds_taken(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_500_000)
    parser.add_argument("--repeats", type=int, default=3, help="report the best of this many")
    arguments = parser.parse_args()
    log = simulate(arguments.rows)
    cases = [
        ("Foursquare layout", write_foursquare, pandas_foursquare),
        ("3 columns, ISO times", write_iso, pandas_iso),
    ]
    print(f"{arguments.rows:,} simulated rows, pandas {pd.__version__}")
    print(f"{'file':<22}{'pandas':>9}{'sknetpop':>10}{'ratio':>7}")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.txt")
        for name, write, baseline in cases:
            write(log, path)
            tasks = [partial(baseline, path), partial(observations, path)]
            runs = [[seconds_taken(task) for task in tasks] for _ in range(arguments.repeats)]
            theirs, ours = np.min(runs, axis=0)
            ratios.append(ours / theirs)
            print(f"{name:<22}{theirs:>8.2f}s{ours:>9.2f}s{ratios[-1]:>7.2f}")
    print(f"Target of at most {TARGET:g}: {'met' if max(ratios) <= TARGET else 'missed'}")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
