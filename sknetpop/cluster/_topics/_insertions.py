"""The topic model's inserted entries: their laws, and the Gibbs steps for those.

At *level* k, a *context* is the k entries before an insertion. The population has a law over the
vertices for each context, which is called *shared*. An observation's *own* law is a Dirichlet draw
around a mixture of that and of its own law one level down. Insertions come from its laws at the top
level. A *cell* is a context with a vertex. Only the cells that occur in the data are held, and the
rest of a law as one mass.

The Gibbs steps view each Dirichlet law as a Chinese restaurant. Its *tables* are the insertions
that were drawn from its prior, and did not copy an earlier one. They are the data for that prior.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sknetpop._core.encoding import Encoded
from sknetpop._core.runtime import Stream
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.cluster._topics._chain import draw_dirichlet_rows
from sknetpop.cluster._topics._routine import MAX_CONTEXT_LENGTH, N_SPECIAL_CODES

#: How many insertions the overall frequencies are worth in the population's laws.
SHARED_WEIGHT = 5.0
#: The shape and rate of the gamma prior for the weight of an observation's prior at each level.
OWN_WEIGHT_PRIOR = (2.0, 0.25)
#: An own law with this weight equals its prior mean, which turns adaptation off.
INFINITE_WEIGHT = 1e30
#: There is a level for each length of a context, from 0 up.
MAX_LEVELS = MAX_CONTEXT_LENGTH + 1


def key_base(n_vertices: int) -> int:
    """Return the base in which keys are spelled. Its last digit stands for the start of a path."""
    return n_vertices + N_SPECIAL_CODES


def count_keys(n_vertices: int) -> int:
    """Return a bound that all keys lie below."""
    return MAX_LEVELS * key_base(n_vertices) ** (MAX_CONTEXT_LENGTH + 1)


def cell_keys(data: Encoded, n_vertices: int, level: int) -> IntArray:
    """Spell each entry's cell as a number, whose digits are the level, the context and the vertex.

    The context always takes ``MAX_CONTEXT_LENGTH`` digits. Those beyond the level's reach are 0.
    """
    base = key_base(n_vertices)
    entries = data.entries.astype(np.int64)
    positions = np.arange(len(entries)) - np.repeat(data.path_offsets[:-1], data.path_lengths)
    keys = np.full(len(entries), level, dtype=np.int64)
    for back in range(MAX_CONTEXT_LENGTH, 0, -1):
        keys *= base
        if back <= level:
            keys += np.where(positions < back, base - 1, np.roll(entries, back))
    return keys * base + entries


def draw_table_counts(
    counts: IntArray, weights: FloatArray, generator: np.random.Generator
) -> IntArray:
    """Draw how many of each cell's counts came from the prior, which gives it ``weights``.

    After n earlier counts, the next comes from the prior with the chance weight / (weight + n).
    """
    tables = np.minimum(counts, 1)  # The first always does.
    repeated = np.flatnonzero(counts > 1)
    n_later = counts[repeated] - 1
    cells = np.repeat(repeated, n_later)
    n_earlier = np.arange(1, len(cells) + 1) - np.repeat(n_later.cumsum() - n_later, n_later)
    is_new = generator.random(len(cells)) * (weights[cells] + n_earlier) <= weights[cells]
    return tables + np.bincount(cells[is_new], minlength=len(counts))


def draw_rate_increase(weight: float, totals: Any, generator: np.random.Generator) -> float:
    """Draw what the data add to the rate of the gamma prior for the weight of some Dirichlet laws.

    Each law with a total count n gets an auxiliary variable from Beta(weight, n). Given those and
    the tables, the gamma prior is conjugate, and its rate grows by minus the sum of their logs.
    """
    # For n = 1, minus the log is exponential, so that all of these sum to one gamma variate.
    singles = generator.standard_gamma(np.count_nonzero(totals == 1)) / weight
    others = generator.beta(weight, totals[totals > 1])
    return singles - np.log(np.maximum(others, 1e-300)).sum()


@stored(
    "insertion_laws",
    {
        "shared": checks.probabilities(None),
        "own": checks.floats(None, low=1e-300, high=checks.ONE),
        "weight": checks.number(1e-100, INFINITE_WEIGHT),
        "lower_share": checks.number(0, 1),
    },
)
@dataclass(frozen=True, eq=False)
class InsertionLaws:
    """The laws at one level."""

    #: The probability of each shared cell, and of each own cell.
    shared: FloatArray
    own: FloatArray
    #: The weight of the prior for an own law.
    weight: float
    #: The share of that prior's mean that comes from the level below.
    lower_share: float


class _PriorUpdate(NamedTuple):
    laws: InsertionLaws
    #: The tables that came from the population, by shared cell.
    shared_counts: FloatArray
    #: The tables that came from the level below, by own cell of that level.
    lower_counts: IntArray


class ContextLevel:
    """The cells that occur in the data at one level, and the Gibbs steps for their laws.

    A shared cell is a context and a vertex. An own cell is a shared cell in one observation. The
    cells of one law form a row.
    """

    def __init__(
        self, data: Encoded, frequencies: FloatArray, level: int, lower: "ContextLevel | None"
    ) -> None:
        base = key_base(len(frequencies))
        keys = cell_keys(data, len(frequencies), level)
        self.keys, shared_of_entry = np.unique(keys, return_inverse=True)
        self.frequencies = frequencies[self.keys % base]
        self.shared_rows = np.unique(self.keys // base, return_inverse=True)[1]

        # Each observation gets its own range of numbers, as long as the list of shared cells.
        offsets = np.repeat(np.arange(len(data)), data.sizes) * len(self.keys)
        _, first_entry, self.own_of_entry = np.unique(
            offsets + shared_of_entry, return_index=True, return_inverse=True
        )
        self.shared_of_own: IntArray = shared_of_entry[first_entry]
        own_contexts = offsets[first_entry] + self.shared_rows[self.shared_of_own]
        self.own_rows = np.unique(own_contexts, return_inverse=True)[1]
        self.lower_of_own: IntArray | None = None
        if lower is not None:
            self.lower_of_own = lower.own_of_entry[first_entry]

    def _prior_means(
        self, laws: InsertionLaws, lower: InsertionLaws | None
    ) -> tuple[FloatArray, Any]:
        """Return each own cell's prior mean, and the part of it that comes from the level below."""
        from_below = 0.0 if lower is None else laws.lower_share * lower.own[self.lower_of_own]
        return from_below + (1 - laws.lower_share) * laws.shared[self.shared_of_own], from_below

    def draw_prior(
        self,
        counts: IntArray,
        laws: InsertionLaws,
        lower: InsertionLaws | None,
        generator: np.random.Generator,
    ) -> _PriorUpdate:
        """Draw the weight, the lower share and the shared laws, with the own laws summed out."""
        means, from_below = self._prior_means(laws, lower)
        tables = counts
        weight = laws.weight
        if weight < INFINITE_WEIGHT:
            tables = draw_table_counts(counts, weight * means, generator)
            increase = draw_rate_increase(weight, np.bincount(self.own_rows, counts), generator)
            shape, rate = OWN_WEIGHT_PRIOR
            weight = generator.gamma(shape + tables.sum(), 1 / (rate + increase))

        # Each table came either from the level below or from the population.
        lower_counts = np.zeros_like(tables)
        if lower is not None:
            used = np.flatnonzero(tables)
            cells = np.repeat(used, tables[used])
            is_from_below = generator.random(len(cells)) * means[cells] < from_below[cells]
            lower_counts = np.bincount(cells[is_from_below], minlength=len(tables))
        shared_counts = np.bincount(self.shared_of_own, tables - lower_counts).astype(float)
        lower_share = 0.0
        if self.lower_of_own is not None:
            lower_share = generator.beta(1 + lower_counts.sum(), 1 + shared_counts.sum())
            lower_counts = np.bincount(self.lower_of_own, lower_counts).astype(np.int64)

        shared = draw_dirichlet_rows(
            SHARED_WEIGHT, self.frequencies, shared_counts, self.shared_rows, Stream(generator)
        )
        new_laws = InsertionLaws(shared, laws.own, weight, lower_share)
        return _PriorUpdate(new_laws, shared_counts, lower_counts)

    def draw_own(
        self,
        counts: IntArray,
        laws: InsertionLaws,
        lower: InsertionLaws | None,
        generator: np.random.Generator,
    ) -> InsertionLaws:
        """Draw the own laws, given their prior and their counts."""
        own, _ = self._prior_means(laws, lower)
        if laws.weight < INFINITE_WEIGHT:
            own = draw_dirichlet_rows(
                laws.weight, own, counts.astype(float), self.own_rows, Stream(generator)
            )
        return replace(laws, own=own)


def draw_laws(
    levels: list[ContextLevel],
    old_laws: list[InsertionLaws],
    is_kept: NDArray[np.bool_],
    generator: np.random.Generator,
) -> tuple[list[InsertionLaws], IntArray, FloatArray]:
    """Draw every level, given which entries were inserted.

    The counts pass down from the top level, and the own laws are then drawn from the bottom up.
    Return the laws, and the keys and counts of the shared cells that have any.
    """
    top = levels[-1]
    inserted = np.bincount(top.own_of_entry[~is_kept], minlength=len(top.own_rows))
    counts: dict[int, IntArray] = {len(levels) - 1: inserted}
    laws = list(old_laws)
    shared_counts: list[FloatArray] = []
    for k in reversed(range(len(levels))):
        lower = laws[k - 1] if k > 0 else None
        update = levels[k].draw_prior(counts[k], laws[k], lower, generator)
        laws[k] = update.laws
        counts[k - 1] = update.lower_counts
        shared_counts.insert(0, update.shared_counts)
    for k, level in enumerate(levels):
        lower = laws[k - 1] if k > 0 else None
        laws[k] = level.draw_own(counts[k], laws[k], lower, generator)
    keys = np.concatenate([level.keys for level in levels])
    totals = np.concatenate(shared_counts)
    return laws, keys[totals > 0], totals[totals > 0]
