"""What the benchmarks share: the paper's settings, the real log, timers and a table of targets."""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import time
import venv
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sknetpop.distributions import Hollywood
from sknetpop.io import read_checkins
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector

RESULTS = Path(__file__).parent / "results"
REAL_DATA = Path(__file__).parents[2] / "shared" / "data"

#: Section 5 of Bolt, Lunagomez and Nemeth: the sample space, and the priors.
N_VERTICES = 20
PAPER_SPACE = {"vertices": N_VERTICES, "max_path_length": 10, "max_paths": 20}
PAPER_PRIORS = {"prior_precision": 0.1, "gamma_prior": stats.uniform(0.5, 6.5)}
#: Their section 6.
REAL_MODEL = {
    "path_metric": "lsp",
    "max_path_length": 15,
    "max_paths": 30,
    "prior_precision": 3.0,
    "gamma_prior": stats.gamma(5, scale=1 / 1.67),
}


def paper_mode(random_state: Any = 0, alpha: float = -0.3) -> list[tuple]:
    return Hollywood(alpha, -alpha * N_VERTICES).sample(1, random_state)[0]


def real_file(name: str) -> Path:
    if not (REAL_DATA / name).exists():
        sys.exit(f"This benchmark needs the real data at {REAL_DATA / name}.")
    return REAL_DATA / name


def real_log(vertex: str = "top_category") -> pd.DataFrame:
    path = real_file("nyc_checkins.csv.gz")
    with warnings.catch_warnings():
        # Times are to the minute, so rows repeat. The first release has no argument to say so.
        warnings.filterwarnings("ignore", "The log has .* of an earlier one")
        return read_checkins(path, user="user_id", time="local_time", vertex=vertex)


def real_sequencer(**window: str) -> CheckinSequencer:
    """Keep the users with ten days of two or more check-ins, by default in the paper's month."""
    window = window or {"start": "2012-04-12", "end": "2012-05-12"}
    return CheckinSequencer(**window, min_path_length=2, min_paths=10)


def real_users(vertex: str = "top_category", **window: str) -> pd.Series:
    return real_sequencer(**window).fit_transform(real_log(vertex))


def real_neighborhood() -> pd.Series:
    return NeighborhoodSelector(100, path_metric="lsp").fit_transform(real_users())


def careers() -> list[tuple]:
    """Return the 72 monthly states of each of 712 school leavers."""
    table = pd.read_csv(real_file("logs/mvad.csv.gz"))
    return list(table.iloc[:, -72:].itertuples(index=False, name=None))


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the least time that ``task`` takes, in seconds, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - start)
    return min(times), result


def fit_quietly(model: Any, X: Any) -> Any:
    """Fit without a bar or a warning, since the benchmarks report ``diagnostics_`` themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.set_params(**{"verbose": False} if hasattr(model, "verbose") else {}).fit(X)


def in_fresh_process(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """Return ``function(*args)`` and the peak memory, in MB, of a process that ran only that."""
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, mp_context=context) as pool:
        return pool.submit(_with_peak_memory, function, *args).result()


def _with_peak_memory(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result = function(*args)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def peer_python(name: str, *installs: list[str]) -> Path:
    """Return the Python of an environment for other tools. Each list is one ``pip install``."""
    python, done = RESULTS / name / "bin" / "python", RESULTS / name / "installed"
    if not done.exists():
        venv.create(RESULTS / name, with_pip=True)
        for arguments in installs:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)
        done.touch()
    return python


class Targets:
    """Prints each target as met or missed, and gives the script's exit status."""

    def __init__(self) -> None:
        self.status = 0

    def check(self, text: str, met: bool) -> None:
        print(f"{'met   ' if met else 'MISSED'} {text}", flush=True)
        self.status |= not met


def run_jobs(description: str | None, *jobs: Callable[[Targets], None]) -> int:
    """Run all jobs, or those named after ``--only``, and return the exit status."""
    named = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    targets = Targets()
    for name in parser.parse_args().only:
        named[name](targets)
    return targets.status
