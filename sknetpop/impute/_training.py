"""Make training examples by hiding known entries.

Whatever is learned from many observations comes from other folds than the example's own. So no
hidden entry reaches its own features, through counts or through the consensus model.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.typing import FloatArray, IntArray, Observation
from sknetpop.consensus import ConsensusEstimator
from sknetpop.impute._entries import Entries
from sknetpop.impute._features import Describer, Examples
from sknetpop.impute._population import Population, contexts_of

_N_FOLDS = 5
# Each observation is also shown with a random share of gaps, up to this one, so that the scorer
# learns how far to trust a thinned record.
_MOST_HIDDEN = 0.6
# More examples than this of either sort add time, and little accuracy.
_MAX_EXAMPLES = 40_000
# More entries than this tell the consensus model little more.
_MAX_CONSENSUS_ENTRIES = 5_000
# An observation that has gaps already is read this many times, with a part of the rest hidden.
_N_PARTS = 8


def count_population(entries: Entries, n_vertices: int, chosen: np.ndarray) -> Population:
    chosen = chosen & (entries.labels != GAP)
    return Population(n_vertices, entries.labels[chosen], contexts_of(entries, n_vertices)[chosen])


def as_observations(data: Encoded) -> list[Observation]:
    """Return observations whose labels are their codes."""
    return [[tuple([None if v == GAP else v for v in path]) for path in x] for x in data.to_coded()]


def fit_consensus(data: Encoded, n_vertices: int, seed: int, n_chains: int) -> ConsensusEstimator:
    """Short chains serve, since only predictions are wanted and the scorer corrects those."""
    order = np.random.default_rng(seed).permutation(len(data))
    sizes = data.sizes[order]
    data = data.take(order[sizes.cumsum() - sizes < _MAX_CONSENSUS_ENTRIES])
    model = ConsensusEstimator(True, n_vertices, "auto", n_chains, n_draws=100, n_warmup=50)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.set_params(random_state=seed, verbose=False)
        return model.fit(as_observations(data))


def consensus_proba(model: ConsensusEstimator, entries: Entries, targets: IntArray) -> FloatArray:
    """Predict each target, which is a gap or is hidden. ``targets`` must be sorted."""
    proba = np.empty((len(targets), len(model.vertices_)))
    owners, is_gap = entries.owners[targets], entries.labels[targets] == GAP
    has_gaps = np.isin(owners, entries.owners[entries.labels == GAP])

    def fill(wanted: np.ndarray, view: Entries, hide: bool) -> None:
        if wanted.any():
            read = np.unique(owners[wanted])
            observations = as_observations(view.data.take(read))
            rows = model._hidden_proba(observations) if hide else model.predict_proba(observations)
            has_row = np.isin(entries.owners, read) & (hide | (view.labels == GAP))
            proba[wanted] = rows[np.cumsum(has_row)[targets[wanted]] - 1]

    fill(~has_gaps, entries, True)
    fill(is_gap, entries, False)
    for part in range(_N_PARTS):
        hidden = np.arange(len(entries.labels)) % _N_PARTS == part
        fill(has_gaps & ~is_gap & hidden[targets], entries.hiding(hidden), False)
    return proba


def make_examples(
    entries: Entries, n_vertices: int, use_consensus: bool, generator: np.random.Generator
) -> tuple[Examples, IntArray]:
    """Return the examples, and the index of the entry that each one hides."""
    n_entries, is_known = len(entries.labels), entries.labels != GAP
    fold_of = generator.permutation(len(entries.data)) % _N_FOLDS
    shares = generator.uniform(0, _MOST_HIDDEN, len(entries.data))
    is_hidden = generator.random(n_entries) < shares[entries.owners]
    is_used = is_known & (generator.random(n_entries) < _MAX_EXAMPLES / n_entries)
    is_used[is_known.argmax()] = True
    views = [
        (Describer(entries, n_vertices), is_used),
        (Describer(entries.hiding(is_hidden), n_vertices), is_used & is_hidden),
    ]
    parts, indices = [], []
    for fold, seed in enumerate(generator.integers(2**31, size=fold_of.max() + 1).tolist()):
        is_held_out = fold_of[entries.owners] == fold
        population, model = count_population(entries, n_vertices, ~is_held_out), None
        if use_consensus and len(population.labels):
            others = np.unique(entries.owners[is_known & ~is_held_out])
            model = fit_consensus(entries.data.take(others), n_vertices, seed, n_chains=1)
        for describer, is_target in views:
            targets = np.flatnonzero(is_target & is_held_out)
            for batch in describer.batches(len(targets)):
                guess = model and consensus_proba(model, describer.entries, targets[batch])
                parts.append(describer.describe(targets[batch], population, guess)[0])
            indices.append(targets)
    return Examples(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(indices)


def answers_of(examples: Examples, labels: IntArray) -> IntArray:
    """Return the slot of each true label. The last slot holds any that is not listed."""
    is_true = examples.candidates == labels[:, None]
    is_true[:, -1] = True
    return is_true.argmax(axis=1)
