"""The laws of path counts and path lengths, for models that describe only the entries."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray


@stored(
    "size_law",
    {"counts": checks.floats(None, low=0, high=1e30)},
    checks.holds(lambda law, _: law.counts[-1] > 0, "end at a size that was seen"),
)
@dataclass(frozen=True, eq=False)
class SizeLaw:
    """The empirical law of some positive sizes, smoothed so that every size is possible.

    The smoothing adds one pseudo-observation, spread over a geometric law with about the same mean.
    """

    #: ``counts[k]`` items had the size ``k + 1``.
    counts: FloatArray

    @classmethod
    def learn(cls, sizes: IntArray, weights: FloatArray | None = None) -> "SizeLaw":
        """Count the sizes, each with its weight if there are any."""
        return cls(np.bincount(sizes, weights)[1:].astype(float))

    @property
    def _stop_probability(self) -> float:
        """The parameter of the geometric law, which is 1 over its mean."""
        total_size = self.counts @ np.arange(1, len(self.counts) + 1)
        estimate = float(self.counts.sum() / (1 + total_size))
        # With tiny weights, the estimate would put the mean far beyond every size that was seen.
        return max(estimate, 1 / (1 + len(self.counts)))

    def logpmf(self, sizes: IntArray) -> FloatArray:
        """Return the log probability of each size."""
        # All sizes beyond the largest that was seen get the appended count of 0.
        counts = np.append(self.counts, 0)[np.minimum(sizes - 1, len(self.counts))]
        stop = self._stop_probability
        log_geometric = np.log(stop) + (sizes - 1) * np.log1p(-stop)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(counts), log_geometric) - np.log1p(self.counts.sum())

    def draw(self, n: int, generator: np.random.Generator) -> IntArray:
        """Draw ``n`` sizes."""
        # The outcome 0 is the pseudo-observation, which is replaced by a geometric draw.
        weights = np.append(1, self.counts)
        sizes = generator.choice(len(weights), n, p=weights / weights.sum())
        return np.where(sizes > 0, sizes, generator.geometric(self._stop_probability, n))
