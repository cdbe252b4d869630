"""Plant bugs in the source of the kernels, one at a time, and see the exact tests catch each.

It works on a copy of the checkout, and needs the build tools and pytest.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from _common import Targets

ROOT = Path(__file__).parents[1]
#: The bug, its file, the right text (which occurs once), the wrong text, and the tests to catch it.
BUGS = [
    (
        "the multiset term dropped from the default sampler",
        "spherical/_collapsed/_chain.pyx",
        "log_ratio += old.log_orderings - new.log_orderings",
        "pass",
        "collapsed_moves and SIM",
    ),
    (
        "no correction for the first stage of delayed acceptance",
        "spherical/_collapsed/_chain.pyx",
        "threshold += min(0.0, self.slack + rough_ratio)",
        "threshold += min(0.0, self.slack - rough_ratio)",
        "collapsed_moves",
    ),
    (
        "no correction for the screen on a subsample",
        "spherical/_collapsed/_chain.pyx",
        "log_ratio -= verdict * log(SECOND_CHANCE)",
        "pass",
        "screen_that_refuses",
    ),
    (
        "the choice of how many entries to delete left out of the proposal ratio",
        "distributions/_drawing/_moves.pyx",
        "log((min(n_edits, path.length) + 1.0) / (min(n_edits, length) + 1))",
        "0",
        "imcmc and edit_entries",
    ),
    (
        "gamma in place of the prior's precision",
        "spherical/_exchange/_chain.pyx",
        "log_ratio -= self.prior_precision * (",
        "log_ratio -= self.gamma * (",
        "iexchange or gamma_in_place",
    ),
    (
        "the Jacobian dropped from the exchange step for gamma",
        "spherical/_exchange/_chain.pyx",
        "log_ratio += log(self.gamma / gamma) - ",
        "log_ratio += -",
        "exchange_with_gamma",
    ),
    (
        "a mode judged on its fillings without their probability",
        "spherical/_collapsed/_latent_gaps.pyx",
        "observation.log_factor = -log_q",
        "observation.log_factor = 0",
        "sequences_against_enumeration",
    ),
    (
        "equal paths left out of the law of a gap",
        "spherical/_collapsed/_latent_gaps.pyx",
        "weight *= self.favoured[k].n_copies",
        "pass",
        "multisets_against_enumeration",
    ),
    (
        "no correction for the seeds that a jump chooses",
        "spherical/_collapsed/_chain.pyx",
        "jump_threshold = log_uniform(self.stream) - log_ratio",
        "jump_threshold = log_uniform(self.stream)",
        "chooses_new_seeds",
    ),
]


def run_tests(folder: Path, selection: str) -> int:
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    names = "invariance", "shortcuts", "training_gaps"
    files = [f"tests/spherical/test_{name}.py" for name in names]
    tests = [sys.executable, "-m", "pytest", "-x", *files, "-k", selection]
    return subprocess.run(tests, cwd=folder, capture_output=True).returncode


def main() -> int:
    targets = Targets()
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(parent, "copy")
        shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "doc", "__pycache__"))
        targets.check("the tests pass with no bug", run_tests(folder, "") == 0)
        for name, file, right, wrong, selection in BUGS:
            path = folder / "sknetpop" / file
            source = path.read_text()
            if source.count(right) != 1:
                sys.exit(f"{file} does not hold {right!r} exactly once.")
            path.write_text(source.replace(right, wrong))
            targets.check(f"caught: {name}", run_tests(folder, selection) == 1)
            path.write_text(source)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
