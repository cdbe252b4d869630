"""The logarithmic pool of several predictions, and the weights that make it predict best.

The pool is proportional to the product of the predictions, each raised to its weight. See Genest
and Zidek, "Combining probability distributions: a critique and an annotated bibliography".
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import log_softmax

from sknetpop._core.typing import FloatArray, IntArray

#: No weight is larger. It would turn the faintest preference of a prediction into certainty.
MAX_POOL_WEIGHT = 10


def log_pool(scores: Any, weights: ArrayLike) -> Any:
    """Pool log predictions of shape (n_parts, n_entries, n_labels) into log probabilities."""
    weighted_sums = np.einsum("p,pev->ev", np.asarray(weights, dtype=float), scores)
    return log_softmax(weighted_sums, axis=1)


class PoolExamples(NamedTuple):
    """Predictions of entries whose labels are known."""

    #: The log predictions, in the shape (n_parts, n_entries, n_labels).
    scores: Any
    #: The position of each entry's true label on the last axis of ``scores``.
    truth: IntArray
    #: How many times each entry counts.
    counts: FloatArray

    def take(self, chosen: Any) -> "PoolExamples":
        return PoolExamples(self.scores[:, chosen], self.truth[chosen], self.counts[chosen])

    def losses(self, weights: ArrayLike) -> FloatArray:
        """Return the log loss of each entry under the pool with these weights."""
        return -log_pool(self.scores, weights)[np.arange(len(self.truth)), self.truth]

    def best_weights(self, prior_means: ArrayLike, prior_sd: float) -> FloatArray:
        """Minimise the log loss under independent normal priors, with no weight below 0.

        The problem is convex, so the minimum is unique.
        """
        entries = np.arange(len(self.truth))
        means = np.asarray(prior_means, dtype=float)
        true_scores = self.scores[:, entries, self.truth]
        # On the scale of one entry, the optimiser's tolerances suit any amount of data.
        scale = self.counts.sum() + 1

        def loss_and_gradient(weights: FloatArray) -> tuple[float, FloatArray]:
            log_proba = log_pool(self.scores, weights)
            expected_scores = np.einsum("ev,pev->pe", np.exp(log_proba), self.scores)
            deviations = (weights - means) / prior_sd
            loss = deviations @ deviations / 2 - self.counts @ log_proba[entries, self.truth]
            # As in any exponential family, the derivative is the expected less the observed score.
            gradient = deviations / prior_sd + (expected_scores - true_scores) @ self.counts
            return loss / scale, gradient / scale

        bounds = [(0, MAX_POOL_WEIGHT)] * len(means)
        return minimize(loss_and_gradient, means, jac=True, bounds=bounds).x
