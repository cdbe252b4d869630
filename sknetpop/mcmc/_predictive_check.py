"""Compare observations with draws from a fitted model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sknetpop._core.encoding import Encoded
from sknetpop._core.typing import FloatArray

N_SAMPLES, LEVEL = 500, 0.01
_N_PERMUTATIONS, _N_REPLICATES = 4999, 1000
_CELLS_AT_ONCE = 1 << 21
_TOO_FEW = 10
# Rarer vertices are pooled.
_MAX_VERTICES = 200
_FREQUENCIES = "vertex frequencies"
STATISTICS = (
    *("distance to the mode", "spread of distances"),
    *("number of paths", "spread of path counts"),
    *("path length", "spread of lengths"),
    *("repeated paths", "repeated vertices", _FREQUENCIES),
)


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """The result of :func:`predictive_check`.

    Attributes
    ----------
    table : DataFrame
        A row for each statistic: its ``observed`` value, the ``expected`` one and a 95% range
        (``low``, ``high``) for simulated samples of that size, a ``p_value``, and ``flagged``.
    replicates : DataFrame
        The statistics of those simulated samples.
    n_observations : int
        How many were checked.
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    n_observations: int

    @property
    def passed(self) -> bool:
        """Whether no statistic is flagged."""
        return not self.table["flagged"].any()

    @property
    def verdict(self) -> str:
        """The outcome in a sentence, which names the worst failures."""
        if self.passed and self.n_observations < _TOO_FEW:
            return (
                f"No check fails, but a sample of {self.n_observations} is too small to show that "
                "the model fits."
            )
        if self.passed:
            return "The model fits: data simulated from it resemble these data in every check."
        failed = self.table[self.table["flagged"]]
        gaps = (failed.observed - failed.expected).abs() / (failed.high - failed.low + 1e-12)
        worst = ", ".join(
            name if name == _FREQUENCIES else f"{name} ({x.observed:.3g} against {x.expected:.3g})"
            for name, x in failed.loc[gaps.nlargest(3).index].iterrows()
        )
        return (
            f"The model does not fit: these data differ from its simulated data in {len(failed)} "
            f"of {len(self.table)} checks, most of all in {worst}."
        )

    def __repr__(self) -> str:
        return f"{self.table.round(4).to_string()}\n{self.verdict}"


def _features(data: Encoded, distances: FloatArray, columns: np.ndarray) -> FloatArray:
    """Return a row for each observation. Every statistic is a function of the sum of such rows."""
    owners = np.repeat(np.arange(len(data)), data.sizes)
    visits = np.zeros((len(data), columns.max() + 1))
    np.add.at(visits, (owners, columns[data.entries]), 1)
    pairs, counts = np.unique(owners * len(columns) + data.entries, return_counts=True)
    equal_pairs = np.bincount(pairs // len(columns), counts * (counts - 1.0))
    sizes, n_paths = data.sizes.astype(float), data.path_counts.astype(float)
    sums = [
        *(np.ones(len(data)), distances, distances**2, n_paths, n_paths**2, sizes),
        np.add.reduceat(data.path_lengths**2, data.observation_offsets[:-1]),
        [1 - len(set(x)) / len(x) for x in data.to_coded()],
        equal_pairs / np.maximum(sizes * (sizes - 1), 1),
    ]
    return np.column_stack([*sums, visits])


def _statistics(sums: FloatArray, others: FloatArray) -> FloatArray:
    """Compute ``STATISTICS`` for each row. The last is the total variation from ``others``."""
    n, d, d2, paths, paths2, entries, lengths2, same_paths, same_vertices = sums[:, :9].T

    def moments(count: FloatArray, total: FloatArray, squares: FloatArray) -> list[FloatArray]:
        return [total / count, np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))]

    shares = sums[:, 9:] / sums[:, 5:6] - others[:, 9:] / others[:, 5:6]
    return np.column_stack(
        [
            *moments(n, d, d2),
            *moments(n, paths, paths2),
            *moments(paths, entries, lengths2),
            *(same_paths / n, same_vertices / n, np.abs(shares).sum(axis=1) / 2),
        ]
    )


def _contrasts(first: FloatArray, second: FloatArray) -> FloatArray:
    contrasts = _statistics(first, second)
    contrasts[:, :-1] -= _statistics(second, first)[:, :-1]
    return contrasts


def _p_values(pooled: FloatArray, n: int, generator: np.random.Generator) -> FloatArray:
    """Permute the first ``n`` rows with the rest, which is valid if both have one law."""
    total, mask = pooled.sum(axis=0), 1.0 * (np.arange(len(pooled)) < n)
    seen = _contrasts(mask[None] @ pooled, (1 - mask[None]) @ pooled)
    above, below = np.ones((2, len(STATISTICS)))
    step = max(1, _CELLS_AT_ONCE // len(pooled))
    for start in range(0, _N_PERMUTATIONS, step):
        masks = np.tile(mask, (min(step, _N_PERMUTATIONS - start), 1))
        sums = generator.permuted(masks, axis=1) @ pooled
        contrasts = _contrasts(sums, total - sums)
        above += np.sum(contrasts >= seen - 1e-6, axis=0)
        below += np.sum(contrasts <= seen + 1e-6, axis=0)
    tails = np.append(2 * np.minimum(above, below)[:-1], above[-1])
    return np.minimum(tails / (_N_PERMUTATIONS + 1), 1)


def compare_with_draws(
    observed: tuple[Encoded, FloatArray],
    simulated: tuple[Encoded, FloatArray],
    level: float,
    generator: np.random.Generator,
) -> PredictiveCheck:
    """Each sample comes with its distances to the mode."""
    visits = np.bincount(np.concatenate([observed[0].entries, simulated[0].entries]))
    columns = np.minimum(np.argsort(np.argsort(-visits, kind="stable")), _MAX_VERTICES)
    real, fake = _features(*observed, columns), _features(*simulated, columns)
    law = fake.sum(axis=0, keepdims=True)
    resamples = generator.multinomial(len(real), np.ones(len(fake)) / len(fake), _N_REPLICATES)
    replicates = pd.DataFrame(_statistics(resamples @ fake, law), columns=list(STATISTICS))
    table = pd.DataFrame(
        {
            "observed": _statistics(real.sum(axis=0, keepdims=True), law)[0],
            "expected": replicates.mean(),
            "low": replicates.quantile(0.025),
            "high": replicates.quantile(0.975),
            "p_value": _p_values(np.vstack([real, fake]), len(real), generator),
        }
    )
    table["flagged"] = table.p_value <= level / len(table)
    return PredictiveCheck(table, replicates, len(real))
