"""Time the way from large simulated logs to observations, against pandas and pm4py.

pm4py is installed into results/pm4py on the first run.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _common import Targets, in_fresh_process, peer_python, run_jobs, timed

from sknetpop.io import read_checkins, read_sequences
from sknetpop.preprocessing import CheckinSequencer

N_ROWS = 2_500_000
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


def text_files(targets: Targets) -> None:
    """pandas only reads the file and parses its times."""
    log = simulate(N_ROWS)
    cases = [
        ("Foursquare layout", write_foursquare, pandas_foursquare),
        ("3 columns, ISO times", write_iso, pandas_iso),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.txt")
        for name, write, baseline in cases:
            write(log, path)
            theirs, ours = (timed(partial(task, path), 2)[0] for task in (baseline, observations))
            print(
                f"{name}: pandas {theirs:.2f} s, ours {ours:.2f} s, a ratio of {ours / theirs:.2f}"
            )


def write_xes(path: Path, n_events: int) -> None:
    """Write cases of ten events with four attributes each."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<log>\n')
        for case in range(n_events // 10):
            file.write(f'<trace><string key="concept:name" value="case {case}"/>\n')
            file.writelines(
                f'<event><string key="concept:name" value="Activity {activity}"/>'
                f'<string key="org:resource" value="Clerk {case % 50}"/>'
                '<string key="lifecycle:transition" value="complete"/>'
                f'<date key="time:timestamp" value="2024-01-1{k}T09:00:00.000+01:00"/></event>\n'
                for k, activity in enumerate(rng.integers(30, size=10))
            )
            file.write("</trace>\n")
        file.write("</log>\n")


def time_reading(path: Path) -> float:
    return timed(partial(read_checkins, path))[0]


def xes(targets: Targets) -> None:
    script = (
        "import pm4py, resource, sys, time; start = time.perf_counter(); "
        "pm4py.read_xes(sys.argv[1]); print(time.perf_counter() - start, "
        "resource.getrusage(0).ru_maxrss / 1e3)"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_xes(path := Path(folder, "log.xes"), 1_000_000)
        ours, memory = in_fresh_process(time_reading, path)
        command = [peer_python("pm4py", ["pm4py"]), "-c", script, path]
        found = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    theirs, their_memory = map(float, found.split()[-2:])
    text = f"ours {ours:.1f} s and {memory:.0f} MB, pm4py {theirs:.1f} s and {their_memory:.0f} MB"
    targets.check(f"a million events: {text}", ours < theirs)


def refusal(path: Path, layout: str | None) -> tuple[float, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
    start = time.perf_counter()
    try:
        read_checkins(path) if layout is None else read_sequences(path, layout)
    except ValueError as error:
        return time.perf_counter() - start, str(error)
    return np.inf, "It was read."


def limits(targets: Targets) -> None:
    """Small compressed files that unpack to more than the limits, under a cap of 2 GB."""
    cases = {
        "XES": (None, b"<log><trace>", b"<event/>"),
        "lines": ("lines", b"", b"a,b\n"),
        "long lines": ("lines", b"", b"a," * 99 + b"b\n"),
        "wide": ("wide", b",".join(b"t%d" % k for k in range(100)) + b"\n", b"a," * 99 + b"b\n"),
        "cell": ("cell", b"id,path\n", b"1," + b"a;" * 99 + b"b\n"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (layout, head, row) in cases.items():
            block = gzip.compress(row * (1_000_000 if len(row) < 10 else 10_000))
            (path := Path(folder, "large.gz")).write_bytes(gzip.compress(head) + block * 60)
            (seconds, message), memory = in_fresh_process(refusal, path, layout)
            is_quick = "limit" in message and seconds < 10
            targets.check(f"{name} is refused in {seconds:.1f} s and {memory:.0f} MB", is_quick)


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, text_files, xes, limits))
