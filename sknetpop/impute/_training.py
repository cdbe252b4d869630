"""Make training examples by hiding known entries, and train a network for each fold.

Whatever is learned from many observations comes from other folds than the example's own. So no
hidden entry reaches its own features, through counts or through the consensus model.
"""

import numpy as np

from sknetpop._core.typing import IntArray
from sknetpop.impute._entries import Entries
from sknetpop.impute._features import Examples, FeatureBuilder
from sknetpop.impute._folds import Folds
from sknetpop.impute._neural_network import (
    LabelledExamples,
    NeuralNetwork,
    calibrate,
    initial_network,
    train,
)
from sknetpop.impute._population import PopulationCounts
from sknetpop.impute._prediction import consensus_proba

# Each observation is also shown with a random share of gaps, up to this one, so that the network
# learns how far to trust a thinned record.
_MAX_HIDDEN_SHARE = 0.6
# At most about this many entries give examples. More would add time, and little accuracy.
_MAX_EXAMPLES = 40_000
# Two entries that match by chance each give an example of the same coincidence. In a log of up to
# this many entries, a network would learn it from one and seem to be confirmed by the other. So its
# training examples are then made anew, without the fold that checks it.
_SMALL_LOG = 2000
# Each network is checked on at most this many examples.
_MAX_HELD_OUT = 2000


def train_networks(
    entries: Entries, population: PopulationCounts, folds: Folds, generator: np.random.Generator
) -> list[NeuralNetwork]:
    """Train a network for each fold on the other folds, and calibrate it on its own."""
    examples, targets = make_examples(entries, population, folds, generator)
    fold_of_example = folds.of_training_entries(entries)[targets]
    is_small = len(population.labels) <= _SMALL_LOG

    def labelled(some: Examples, their_targets: IntArray) -> LabelledExamples:
        return LabelledExamples.from_labels(some, entries.labels[their_targets])

    training_sets = []
    held_out_sets = []
    for fold in range(len(folds.consensus)):
        is_training = fold_of_example != fold
        if is_small and is_training.any():
            remade = make_examples(entries, population, folds, generator, left_out=fold)
            training_sets.append(labelled(*remade))
        else:
            training_sets.append(labelled(examples.take(is_training), targets[is_training]))
        held_out = generator.permutation(np.flatnonzero(~is_training))[:_MAX_HELD_OUT]
        held_out_sets.append(labelled(examples.take(held_out), targets[held_out]))

    # All networks centre their features alike, so that they can be averaged into one.
    pair_means = examples.pair_features.mean(axis=1).mean(axis=0)
    gap_means = examples.gap_features.mean(axis=0)
    networks = []
    for training_set in training_sets:
        network = initial_network(pair_means, gap_means, population.n_vertices, generator)
        train(network, training_set, generator)
        networks.append(network)
    return calibrate(networks, held_out_sets)


def make_examples(
    entries: Entries,
    population: PopulationCounts,
    folds: Folds,
    generator: np.random.Generator,
    left_out: int | None = None,
) -> tuple[Examples, IntArray]:
    """Return the examples, and the index of the entry that each one hides.

    An entry gives one example in its whole observation. If it is among those that are hidden to
    thin the observation, it gives a second one there. The entries of the fold ``left_out`` give no
    examples, and are in no count.
    """
    n_entries = len(entries.labels)
    fold_of_entry = folds.of_training_entries(entries)
    if left_out is not None:
        entries = entries.hiding(fold_of_entry == left_out)
        is_counted = folds.numbers != left_out
    else:
        is_counted = np.ones(len(folds.numbers), dtype=bool)

    hidden_shares = generator.uniform(0, _MAX_HIDDEN_SHARE, len(entries.data))
    is_hidden = generator.random(n_entries) < hidden_shares[entries.owners]
    is_used = generator.random(n_entries) < _MAX_EXAMPLES / n_entries
    _, first_of_each_fold = np.unique(fold_of_entry, return_index=True)
    is_used[first_of_each_fold] = True  # Every fold needs an example.
    whole = FeatureBuilder(entries, population.n_vertices)
    thinned = FeatureBuilder(entries.hiding(is_hidden), population.n_vertices)

    all_examples = []
    all_targets = []
    for fold, consensus in enumerate(folds.consensus):
        if fold == left_out:
            continue
        other_folds = population.take(is_counted & (folds.numbers != fold))
        for builder, is_target in [(whole, is_used), (thinned, is_used & is_hidden)]:
            targets = np.flatnonzero(is_target & (fold_of_entry == fold))
            all_targets.append(targets)
            for batch in builder.batches(len(targets)):
                guess = consensus_proba(consensus, builder.entries, targets[batch])
                examples, _ = builder.build(targets[batch], other_folds, guess)
                all_examples.append(examples)
    return Examples.concatenate(all_examples), np.concatenate(all_targets)
