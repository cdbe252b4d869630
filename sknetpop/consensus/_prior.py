"""The priors of the consensus model. One set serves all data."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.typing import Coded

#: For each parameter, the median of its log-normal prior and the standard deviation of its log. The
#: first eight are odds or means at the middle noise level. The spreads are standard deviations of
#: log odds: between observations, and between the rates of loss of entries and of paths.
PARAMETERS = {
    "lost": (0.03, 1.25),
    "replaced": (0.04, 1.25),
    "swapped": (0.005, 1.25),
    "inserted": (0.03, 1.25),
    "repeated": (0.25, 1.25),
    "shuffled": (0.005, 2.0),
    "path_lost": (0.02, 1.5),
    "path_inserted": (0.03, 2.0),
    "noise_spread": (0.7, 0.5),
    "entry_spread": (0.3, 0.7),
    "path_spread": (0.5, 0.6),
}
RATES = tuple(PARAMETERS)[:8]
#: A noise level is one of five equally likely classes of a normal law, as in _law.pxd.
LEVEL_SCORES = (-1.4, -0.532, 0.0, 0.532, 1.4)
N_LEVELS = len(LEVEL_SCORES)


@dataclass(frozen=True)
class Prior:
    #: The weights of fresh labels after any label have the base weights as this many counts.
    label_shrinkage: float
    #: The counts of stopping and of going on that an inserted path has after any label.
    stop_counts: tuple[float, float]
    #: The mode's paths, and the entries of each, are geometric in number. Labels are uniform.
    another_path: float = 0.5
    another_entry: float = 0.95
    log_medians: tuple[float, ...] = tuple(np.log([x for x, _ in PARAMETERS.values()]).tolist())
    log_scales: tuple[float, ...] = tuple(scale for _, scale in PARAMETERS.values())

    def log_odds(self, mode: Coded, n_vertices: int) -> float:
        """Return the log prior probability of a mode, less a constant."""
        per_path = np.log(self.another_path * (1 / self.another_entry - 1))
        return len(mode) * per_path + sum(map(len, mode)) * np.log(self.another_entry / n_vertices)

    @classmethod
    def for_data(cls, n_vertices: int, mean_length: float) -> "Prior":
        """With much less shrinkage a Markov chain could learn a few copies by heart."""
        return cls(24 + n_vertices / 2, (2.0, 2 * max(mean_length - 1, 0.25)))
