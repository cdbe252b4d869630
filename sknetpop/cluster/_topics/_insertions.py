"""The topic model's inserted entries: their laws, and the Gibbs steps for those.

At level k, a context is the k entries before an insertion. The population has a law over the
vertices for each context. An observation's own law is a Dirichlet draw around a mixture of that and
of its own law one level down. Insertions come from its laws at the top level. Only the cells
(context, vertex) that occur in the data are held, and the rest of a law as one mass.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.runtime import Stream
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._topics._dirichlet import draw_rows

#: How many insertions the overall frequencies are worth in the population's laws.
SHARED_WEIGHT = 5.0
#: The shape and rate of the gamma prior for the weight of an observation's prior at each level.
OWN_WEIGHT_PRIOR = (2.0, 0.25)
#: Stands for an infinite weight, which turns adaptation off.
RIGID = 1e30


def cell_keys(data: Encoded, n_vertices: int, level: int) -> IntArray:
    """Spell each entry's cell as four digits: the level, two of context, and the vertex.

    The base leaves room for an unknown label and for the start of a path.
    """
    base, entries = n_vertices + 2, data.entries.astype(np.int64)
    positions = np.arange(len(entries)) - np.repeat(data.path_offsets[:-1], data.path_lengths)
    keys = np.full(len(entries), level, dtype=np.int64)
    for back in (2, 1):
        before = np.where(positions < back, base - 1, np.roll(entries, back))
        keys = keys * base + before * (back <= level)
    return keys * base + entries


def count_tables(counts: IntArray, weights: FloatArray, generator: np.random.Generator) -> IntArray:
    """Draw how many of each cell's counts came from an urn's prior, which has ``weights``."""
    # A cell's first count always does.
    tables, busy = np.minimum(counts, 1), np.flatnonzero(counts > 1)
    n_later = counts[busy] - 1
    cells = np.repeat(busy, n_later)
    earlier = np.arange(1, len(cells) + 1) - np.repeat(n_later.cumsum() - n_later, n_later)
    is_new = generator.random(len(cells)) * (weights[cells] + earlier) <= weights[cells]
    return tables + np.bincount(cells[is_new], minlength=len(counts))


def log_discount(weight: float, totals: Any, generator: np.random.Generator) -> float:
    """Sum the auxiliary variables that, with the tables, make the urns' weight conjugate."""
    # A beta variable with the second shape 1 is a power of a uniform one.
    singles = generator.standard_gamma(np.count_nonzero(totals == 1)) / weight
    return singles - np.log(np.maximum(generator.beta(weight, totals[totals > 1]), 1e-300)).sum()


@stored(
    "insertion_laws",
    {
        "shared": checks.probabilities(None),
        "own": checks.floats(None, low=1e-300, high=checks.ONE),
        "weight": checks.number(1e-100, RIGID),
        "lower_share": checks.number(0, 1),
    },
)
@dataclass(frozen=True, eq=False)
class Laws:
    """One level's values, the weight of its prior, and that prior's share from below."""

    shared: FloatArray
    own: FloatArray
    weight: float
    lower_share: float


class Level:
    """The cells of the population and of each observation, and the rows (contexts) of each."""

    def __init__(
        self, data: Encoded, frequencies: FloatArray, level: int, lower: "Level | None"
    ) -> None:
        base = len(frequencies) + 2
        self.keys, shared = np.unique(cell_keys(data, len(frequencies), level), return_inverse=True)
        self.frequencies = frequencies[self.keys % base]
        self.rows = np.unique(self.keys // base, return_inverse=True)[1]
        owners = np.repeat(np.arange(len(data)), data.sizes) * len(self.keys)
        _, first, self.own_of_entry = np.unique(
            owners + shared, return_index=True, return_inverse=True
        )
        self.shared_of_own: IntArray = shared[first]
        self.own_rows = np.unique(owners[first] + self.rows[shared[first]], return_inverse=True)[1]
        self.lower_of_own: IntArray | None = None if lower is None else lower.own_of_entry[first]

    def _prior_parts(self, laws: Laws, lower: Laws | None) -> tuple[Any, FloatArray]:
        """Return the part of each own cell's prior mean that comes from below, and the whole."""
        below = 0.0 if lower is None else laws.lower_share * lower.own[self.lower_of_own]
        return below, below + (1 - laws.lower_share) * laws.shared[self.shared_of_own]

    def pass_down(
        self, counts: IntArray, laws: Laws, lower: Laws | None, generator: np.random.Generator
    ) -> tuple[Laws, FloatArray, IntArray]:
        """Draw all but the own laws. Also return the counts for the population and for below."""
        below, means = self._prior_parts(laws, lower)
        tables, weight, share = counts, laws.weight, 0.0
        if weight < RIGID:
            tables = count_tables(counts, weight * means, generator)
            discount = log_discount(weight, np.bincount(self.own_rows, counts), generator)
            shape, rate = OWN_WEIGHT_PRIOR
            weight = generator.gamma(shape + tables.sum(), 1 / (rate + discount))
        passed = np.zeros_like(tables)
        if lower is not None:
            used = np.flatnonzero(tables)
            cells = np.repeat(used, tables[used])
            is_passed = generator.random(len(cells)) * means[cells] < below[cells]
            passed = np.bincount(cells[is_passed], minlength=len(tables))
        shared = np.bincount(self.shared_of_own, tables - passed).astype(float)
        if self.lower_of_own is not None:
            share = generator.beta(1 + passed.sum(), 1 + shared.sum())
            passed = np.bincount(self.lower_of_own, passed).astype(np.int64)
        values = draw_rows(SHARED_WEIGHT, self.frequencies, shared, self.rows, Stream(generator))
        return Laws(values, laws.own, weight, share), shared, passed

    def draw_own(
        self, counts: IntArray, laws: Laws, lower: Laws | None, generator: np.random.Generator
    ) -> Laws:
        own = self._prior_parts(laws, lower)[1]
        if laws.weight < RIGID:
            own = draw_rows(
                laws.weight, own, counts.astype(float), self.own_rows, Stream(generator)
            )
        return replace(laws, own=own)


def draw_laws(
    levels: list[Level], old: list[Laws], is_kept: Any, generator: np.random.Generator
) -> tuple[list[Laws], IntArray, FloatArray]:
    """Draw every level given the insertions. Also return the population's keys and counts."""
    top = levels[-1]
    inserted = np.bincount(top.own_of_entry[~is_kept], minlength=len(top.own_rows))
    counts: dict[int, IntArray] = {len(levels) - 1: inserted}
    laws, shared = list(old), []
    for k in reversed(range(len(levels))):
        lower = laws[k - 1] if k else None
        laws[k], found, counts[k - 1] = levels[k].pass_down(counts[k], laws[k], lower, generator)
        shared.append(found)
    for k, level in enumerate(levels):
        laws[k] = level.draw_own(counts[k], laws[k], laws[k - 1] if k else None, generator)
    keys, totals = np.concatenate([level.keys for level in levels]), np.concatenate(shared[::-1])
    return laws, keys[totals > 0], totals[totals > 0]
