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
    """The sizes seen, plus the weight of one more from a geometric law with the same mean."""

    #: ``counts[k]`` items had the size ``k + 1``.
    counts: FloatArray

    @classmethod
    def learn(cls, sizes: IntArray, weights: FloatArray | None = None) -> "SizeLaw":
        return cls(np.bincount(sizes, weights)[1:].astype(float))

    @property
    def _stop(self) -> float:
        """The chance that the geometric law ends at each size."""
        total_size = self.counts @ np.arange(1, len(self.counts) + 1)
        # Tiny weights would put the law's mean far beyond every size that was seen.
        return max(float(self.counts.sum() / (1 + total_size)), 1 / (1 + len(self.counts)))

    def logpmf(self, sizes: IntArray) -> FloatArray:
        seen = np.append(self.counts, 0)[np.minimum(sizes - 1, len(self.counts))]
        geometric = np.log(self._stop) + (sizes - 1) * np.log1p(-self._stop)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(seen), geometric) - np.log1p(self.counts.sum())

    def draw(self, n: int, generator: np.random.Generator) -> IntArray:
        weights = np.append(1, self.counts)
        sizes = generator.choice(len(weights), n, p=weights / weights.sum())
        return np.where(sizes > 0, sizes, generator.geometric(self._stop, n))
