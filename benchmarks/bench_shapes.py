"""Time the jobs of ``_shapes.py`` against the first release, each in a process with 4 GB.

That release is built from the git history, in an environment of its own. It is stopped as soon as
the target is clearly met, and its time is then given as a lower bound.
"""

import json
import subprocess
import sys
from pathlib import Path

from _common import RESULTS, Targets, peer_python, run_jobs
from _shapes import LARGE

FIRST_RELEASE = "c9c20b6"
HERE = Path(__file__).resolve().parent
#: How many times faster than the first release each job should be.
SPEEDUPS = {
    "fit, no filters": 15,
    "compare": 5,
    "compare, all models": 5,
    "ten reads": 5,
    "ten groups of reads": 5,
    "three busy users": 5,
    "100 entries": 5,
    "100 paths": 5,
}
#: These should take about a second.
SMALL = ["one recipe", "two users"]
#: A job on thousands of vertices should end within this time, and reading its data within the next.
PATIENCE, SETUP = 15, 12


def released_python() -> Path:
    source = RESULTS / f"{FIRST_RELEASE}.tar.gz"
    RESULTS.mkdir(exist_ok=True)
    archive = ["git", "archive", "--prefix=source/", "-o", source.resolve(), FIRST_RELEASE]
    subprocess.run(archive, cwd=HERE.parent, check=True)
    return peer_python("first_release", [str(source)])


def measure(python: Path | str, job: str, seconds: float | None = None) -> tuple[float, str]:
    """Return the seconds, which are a lower bound if the job was stopped, and a description."""
    command = [python, HERE / "_shapes.py", job]
    try:
        limit = seconds and seconds + SETUP
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, cwd=HERE)
    except subprocess.TimeoutExpired:
        return seconds, f"over {seconds:.0f} s"
    if done.returncode:
        if "MemoryError" not in done.stderr:
            sys.exit(f"{job} failed:\n{done.stderr}")
        return float("inf"), "out of memory"
    seconds, megabytes, found = json.loads(done.stdout.splitlines()[-1])
    return seconds, f"{seconds} s, {megabytes} MB {found}".strip()


def real_shapes(targets: Targets) -> None:
    for job, least in SPEEDUPS.items():
        ours, text = measure(sys.executable, job)
        theirs, peer = measure(released_python(), job, least * ours)
        figures = f"{job}: {text}; first release {peer}; {theirs / ours:.1f} times"
        targets.check(f"{figures} (target {least})", theirs >= least * ours)


def small_samples(targets: Targets) -> None:
    for job in SMALL:
        ours, text = measure(sys.executable, job)
        peer = measure(released_python(), job)[1]
        targets.check(f"{job}: {text}; first release {peer} (target 1.5 s)", ours <= 1.5)


def thousands_of_vertices(targets: Targets) -> None:
    for job in LARGE:
        ours, text = measure(sys.executable, job, 4 * PATIENCE)
        peer = measure(released_python(), job, PATIENCE)[1]
        targets.check(f"{job}: {text}; first release {peer}", ours < PATIENCE)


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, real_shapes, small_samples, thousands_of_vertices))
