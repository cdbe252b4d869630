"""A neural network with one hidden layer, which gives each candidate of a gap a probability.

For a candidate v with the pair features x, at a gap with the features g:

    hidden = max(0, x @ pairs + g @ gaps + vertices[v] + bias)
    score = log(first guess) + hidden @ output + x @ linear

A softmax over the candidates turns the scores into probabilities. Held-out examples then set how
much the guess and the correction each count, so that a network that has only learned the noise of a
small log is given no weight.

It is written here because scikit-learn's classifiers can neither start from a guess nor take a
softmax over rows, and because its boosted trees can be saved only by pickling.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.special import softmax

from sknetpop._core.pooling import PoolExamples
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.impute._features import IS_REST, LOG_GUESS, MAX_CANDIDATES, Examples

# These were chosen on the check-ins of 13 May to 30 June 2012. The benchmarks report other days.
_N_HIDDEN_UNITS = 48
_BATCH_SIZE = 256
_LEARNING_RATE = 0.008
_N_EPOCHS = 10
_MIN_STEPS = 150
_MAX_STEPS = 1000
# The precisions of normal priors on the weights. They matter less as the data grow.
_PRECISIONS = {"linear": 300, "pairs": 15, "gaps": 15, "vertices": 15, "bias": 1, "output": 15}
# The share of each new gradient in Adam's running means of the gradient and of its square.
_MEAN_RATE = 0.1
_SQUARE_RATE = 0.01
_ADAM_EPSILON = 1e-8
# Smaller weights are set to 0. They would decay into subnormal numbers, which slow every product.
_SMALLEST_WEIGHT = 1e-8
# The normal prior for the weights of the three results of ``NeuralNetwork.score_parts``.
_POOL_PRIOR_MEANS = (1.0, 0.5, 0.0)
_POOL_PRIOR_SD = 0.5


def _stored_weights(*shape: checks.Size) -> checks.Check:
    return checks.floats(*shape, low=-1e6, high=1e6)


class _Activations(NamedTuple):
    """The results of a forward pass. ``pairs`` and ``hidden`` have a row for each candidate."""

    scores: Any
    #: The centred inputs.
    pairs: Any
    gaps: Any
    hidden: Any


@stored(
    "gap scorer",
    {
        "pair_means": _stored_weights("pair features"),
        "gap_means": _stored_weights("gap features"),
        "weights": checks.table(
            {
                "linear": _stored_weights("pair features"),
                "pairs": _stored_weights("pair features", "width"),
                "gaps": _stored_weights("gap features", "width"),
                "vertices": _stored_weights(lambda sizes: sizes["vertices"] + 1, "width"),
                "bias": _stored_weights("width"),
                "output": _stored_weights("width"),
            }
        ),
    },
)
@dataclass(frozen=True, eq=False)
class NeuralNetwork:
    """The means that centre the features, and the weights by their names in the formulas above."""

    pair_means: FloatArray
    gap_means: FloatArray
    weights: dict[str, Any]

    def proba(self, examples: Examples) -> FloatArray:
        """Return the probability of each candidate."""
        return softmax(self._forward(examples).scores, axis=1)

    def score_parts(self, examples: Examples) -> FloatArray:
        """Return three terms for each candidate, which held-out examples will weigh.

        They are the log of the first guess, the network's correction, and the log of the number of
        vertices that the candidate stands for. If the guess gets a low weight, the third term keeps
        the many vertices of the rest from counting as only one.
        """
        log_guesses = examples.pair_features[..., LOG_GUESS]
        corrections = self._forward(examples).scores - log_guesses
        log_sizes = examples.pair_features[..., IS_REST] * self._log_size_of_rest
        return np.array([log_guesses, corrections, log_sizes], dtype=float)

    def reweighted(
        self, guess_weight: float, correction_weight: float, size_weight: float
    ) -> "NeuralNetwork":
        """Return a network in double precision whose score is a weighted sum of ``score_parts``."""
        weights = {name: values.astype(float) for name, values in self.weights.items()}
        weights["output"] *= correction_weight
        weights["linear"] *= correction_weight
        # The score already holds the log of the guess once.
        weights["linear"][LOG_GUESS] += guess_weight - 1
        weights["linear"][IS_REST] += size_weight * self._log_size_of_rest
        return NeuralNetwork(self.pair_means.astype(float), self.gap_means.astype(float), weights)

    @property
    def _log_size_of_rest(self) -> float:
        n_vertices = len(self.weights["vertices"]) - 1
        return np.log(max(n_vertices - MAX_CANDIDATES + 1, 1))

    def _forward(self, examples: Examples) -> _Activations:
        weights = self.weights
        n_gaps, n_candidates = examples.candidates.shape
        pairs = (examples.pair_features - self.pair_means).reshape(-1, len(self.pair_means))
        gaps = examples.gap_features - self.gap_means
        hidden = (pairs @ weights["pairs"]).reshape(n_gaps, n_candidates, -1)
        hidden += weights["vertices"][examples.candidates]
        hidden += (gaps @ weights["gaps"] + weights["bias"])[:, None]
        hidden = np.maximum(hidden, 0, out=hidden).reshape(len(pairs), -1)
        corrections = hidden @ weights["output"] + pairs @ weights["linear"]
        scores = examples.pair_features[..., LOG_GUESS] + corrections.reshape(n_gaps, n_candidates)
        return _Activations(scores, pairs, gaps, hidden)

    def gradients(self, examples: Examples, true_slots: IntArray) -> dict[str, Any]:
        """Differentiate the mean log loss with respect to each weight, by backpropagation."""
        scores, pairs, gaps, hidden = self._forward(examples)
        n_gaps, n_candidates = scores.shape
        n_pairs = n_gaps * n_candidates
        score_gradient = softmax(scores, axis=1)
        score_gradient[np.arange(n_gaps), true_slots] -= 1
        score_gradient = score_gradient.ravel() / n_gaps
        # The mask is the derivative of max(0, x). A product is faster here than numpy.where.
        hidden_gradient = (hidden > 0) * self.weights["output"]
        hidden_gradient *= score_gradient[:, None]
        gap_gradient = hidden_gradient.reshape(n_gaps, n_candidates, -1).sum(axis=1)
        # Each pair's column has a 1 in the row of its vertex.
        vertex_indicators = csc_array(
            (np.ones(n_pairs, np.float32), examples.candidates.ravel(), np.arange(n_pairs + 1)),
            shape=(len(self.weights["vertices"]), n_pairs),
        )
        return {
            "linear": score_gradient @ pairs,
            "pairs": pairs.T @ hidden_gradient,
            "gaps": gaps.T @ gap_gradient,
            "vertices": vertex_indicators @ hidden_gradient,
            "bias": gap_gradient.sum(axis=0),
            "output": score_gradient @ hidden,
        }


class LabelledExamples(NamedTuple):
    examples: Examples
    #: The position of the true vertex among the candidates of each example.
    true_slots: IntArray

    @classmethod
    def from_labels(cls, examples: Examples, labels: IntArray) -> "LabelledExamples":
        is_true = examples.candidates == labels[:, None]
        is_true[:, -1] = True  # The last candidate stands for any label that is not listed.
        return cls(examples, is_true.argmax(axis=1))


def initial_network(
    pair_means: Any, gap_means: Any, n_vertices: int, generator: np.random.Generator
) -> NeuralNetwork:
    """Return a network in single precision whose output weights are 0, so it keeps the guess."""

    def random_layer(n_inputs: int) -> FloatArray:
        return generator.normal(0, 0.5 / n_inputs**0.5, (n_inputs, _N_HIDDEN_UNITS))

    weights = {
        "linear": np.zeros(len(pair_means)),
        "pairs": random_layer(len(pair_means)),
        "gaps": random_layer(len(gap_means)),
        "vertices": np.zeros((n_vertices + 1, _N_HIDDEN_UNITS)),
        "bias": np.zeros(_N_HIDDEN_UNITS),
        "output": np.zeros(_N_HIDDEN_UNITS),
    }
    weights = {name: values.astype(np.float32) for name, values in weights.items()}
    return NeuralNetwork(pair_means, gap_means, weights)


def train(network: NeuralNetwork, data: LabelledExamples, generator: np.random.Generator) -> None:
    """Minimise the penalised log loss in place by Adam, with a learning rate that falls to 0."""
    n_examples = len(data.true_slots)
    if n_examples == 0:
        return
    weights = network.weights
    means = {name: np.zeros_like(values) for name, values in weights.items()}
    squares = {name: np.zeros_like(values) for name, values in weights.items()}
    n_batches = ceil(n_examples / _BATCH_SIZE)
    n_steps = min(max(_N_EPOCHS * n_batches, _MIN_STEPS), _MAX_STEPS)
    batches: list[Any] = []
    for step in range(1, n_steps + 1):
        if not batches:
            batches = np.array_split(generator.permutation(n_examples), n_batches)
        batch = batches.pop()
        rate = _LEARNING_RATE * (1 - step / n_steps)
        # The running means start at 0, and this corrects the bias that follows.
        rate = rate * (1 - (1 - _SQUARE_RATE) ** step) ** 0.5 / (1 - (1 - _MEAN_RATE) ** step)
        gradients = network.gradients(data.examples.take(batch), data.true_slots[batch])
        for name, gradient in gradients.items():
            gradient += _PRECISIONS[name] / n_examples * weights[name]
            means[name] += _MEAN_RATE * (gradient - means[name])
            squares[name] += _SQUARE_RATE * (gradient**2 - squares[name])
            weights[name] -= rate * means[name] / (np.sqrt(squares[name]) + _ADAM_EPSILON)
            weights[name][np.abs(weights[name]) < _SMALLEST_WEIGHT] = 0


def calibrate(
    networks: list[NeuralNetwork], held_out: list[LabelledExamples]
) -> list[NeuralNetwork]:
    """Weigh the guess against the correction, by the loss of each network on its held-out examples.

    All networks get the same weights.
    """
    parts = [
        network.score_parts(data.examples) for network, data in zip(networks, held_out, strict=True)
    ]
    truth = np.concatenate([data.true_slots for data in held_out])
    pool = PoolExamples(np.hstack(parts), truth, counts=np.ones(len(truth)))
    part_weights = pool.best_weights(_POOL_PRIOR_MEANS, _POOL_PRIOR_SD)
    return [network.reweighted(*part_weights) for network in networks]


def average(networks: list[NeuralNetwork]) -> NeuralNetwork:
    """Return one wider network, with all their hidden units, whose score is the mean of theirs."""
    weights = {
        name: np.hstack([network.weights[name] for network in networks])
        for name in networks[0].weights
    }
    weights["linear"] = weights["linear"].reshape(len(networks), -1).mean(axis=0)
    weights["output"] /= len(networks)
    return replace(networks[0], weights=weights)
