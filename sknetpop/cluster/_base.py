"""The base classes of the mixtures, in the manner of scikit-learn's ``mixture/_base.py``.

A mixture gives an observation x the probability ``p(x) = sum over k of p(x, k)``. A subclass fits
its components and computes ``log p(x, k)``. The groups, their probabilities, the likelihood and the
summary all follow from that here.
"""

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import Estimator, model_tags
from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import counted, warn
from sknetpop._core.parameters import check_integer
from sknetpop._core.random import make_generator
from sknetpop._core.report import Report, paragraph
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop._core.weights import apply_weights
from sknetpop.cluster import _labels
from sknetpop.mcmc._api import ChainEstimator, add_problem, describe_verdict, warn_of_problems

Mixture = TypeVar("Mixture", bound="BaseMixture")

# Matching the labels of one draw takes a table with the square of this many cells.
MAX_COMPONENTS = 1000
# A summary counts the observations whose likeliest group has a smaller probability than this.
_CLEAR_MEMBERSHIP = 0.9
# Two chains disagree if their memberships overlap by less than this, on average.
_MIN_AGREEMENT = 0.85
_FEWER_GROUPS = (
    "Lower "
    + argument("n_components")
    + " if the data hold fewer groups, or else raise "
    + argument("n_warmup")
    + "."
)


def check_n_components(value: Any, n_items: int, items: str, name: str = "n_components") -> int:
    """Check a number of groups into which ``n_items`` things, called ``items``, are divided."""
    n_components = check_integer(value, name, high=MAX_COMPONENTS)
    if n_components > n_items:
        raise ValueError(
            setting(**{name: n_components})
            + f" is more than the number of {items}, {n_items}. Lower it."
        )
    return n_components


def format_estimate(draws: FloatArray, digits: int) -> str:
    """Give the mean of some draws and their central 90% interval, to significant digits."""
    low, high = np.quantile(draws, [0.05, 0.95])
    return f"{draws.mean():#.{digits}g} (90% interval {low:#.{digits}g} to {high:#.{digits}g})"


class BaseMixture(ClusterMixin, Estimator, metaclass=ABCMeta):
    """Base of the models in which each observation belongs to one of several groups.

    A subclass fills in the abstract methods. It may be fitted in any way, and one that runs chains
    derives from ``ChainMixture``. ``predict`` and ``score`` are left to the subclass, because a
    model of paths uses those names for its missing entries.
    """

    #: What the summary calls a component.
    _group_noun: ClassVar[str] = "group"

    weights_: FloatArray
    diagnostics_: Any

    @abstractmethod
    def _fit_components(self, X: Any, weights: FloatArray) -> list[str]:
        """Check the parameters, fit, call ``_set_membership``, and set the fitted attributes.

        Those include ``weights_`` and ``diagnostics_``. ``X`` has no observation of weight 0, and
        whole weights may have become repeats. They always have if the tag ``weights`` is "whole".
        Return any warnings about the data.
        """

    @abstractmethod
    def _read_data(self, X: Any, allow_missing: bool) -> Any:
        """Check new data, and return them in the form that ``_log_joint`` takes."""

    @abstractmethod
    def _log_joint(self, data: Any) -> FloatArray:
        """Return ``log p(x, k)``, with a row for each observation and a column for each group."""

    @abstractmethod
    def _draw_observations(self, n_samples: int, generator: np.random.Generator) -> Any:
        """Draw new observations from the fitted mixture."""

    @abstractmethod
    def _describe_model(self) -> str:
        """Return the first line of the summary."""

    @abstractmethod
    def _describe_component(self, k: int) -> list[str]:
        """Return the indented lines of the summary on the parameters of component ``k``."""

    def _log_likelihood(self, data: Any) -> FloatArray:
        """Return ``log p(x)`` for each observation."""
        return logsumexp(self._log_joint(data), axis=1)

    def _describe_convergence(self) -> list[str]:
        """Return the last lines of the summary."""
        return [line for text in self._convergence_problems() for line in paragraph(f"- {text}")]

    def fit(
        self: Mixture, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Mixture:
        """Fit the components, and find the group of each observation.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            The training data. The notes of the class say which forms it takes, and how it treats a
            missing entry.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. Whole numbers act as repeats. An observation of
            weight 0 is left out of the fit, and its group is predicted.

        Returns
        -------
        self
            The fitted estimator.
        """
        needs_whole_weights = model_tags(self).weights == "whole"
        training, weights, rows = apply_weights(
            X, sample_weight, whole_only=type(self).__name__ if needs_whole_weights else None
        )
        caveats = self._fit_components(training, weights)
        if sample_weight is not None:
            self._set_membership(self._membership_by_row(X, rows))
        warn_of_problems(self._convergence_problems())
        for caveat in caveats:
            warn(caveat)
        return self

    def _set_membership(self, membership: FloatArray) -> None:
        """Record the probability that each training observation is in each group."""
        self.membership_ = membership
        self.labels_ = membership.argmax(axis=1)

    def _membership_by_row(self, X: Any, rows: IntArray) -> FloatArray:
        """Average the memberships over the repeats of each row of X, or predict it if it has none.

        ``rows`` gives the row of X behind each training observation.
        """
        predicted = self.predict_cluster_proba(X)
        n_repeats = np.bincount(rows, minlength=len(predicted))[:, None]
        totals = np.zeros_like(predicted)
        np.add.at(totals, rows, self.membership_)
        return np.where(n_repeats > 0, totals / np.maximum(n_repeats, 1), predicted)

    def predict_cluster_proba(self, X: Any) -> FloatArray:
        """Give the probability that each observation belongs to each group.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            Data in a form that ``fit`` takes. Any gaps are summed over.

        Returns
        -------
        ndarray of shape (len(X), n_groups)
            Each row sums to 1, and the columns follow ``weights_``.
        """
        check_is_fitted(self)
        return softmax(self._log_joint(self._read_data(X, allow_missing=True)), axis=1)

    def predict_cluster(self, X: Any) -> IntArray:
        """Give the likeliest group of each observation.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            Data in a form that ``fit`` takes. Any gaps are summed over.

        Returns
        -------
        ndarray of shape (len(X),)
            The groups, numbered as in ``labels_``.
        """
        return self.predict_cluster_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> FloatArray:
        """Compute the log predictive probability of each observation.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            Data in a form that ``fit`` takes, but without gaps.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities, summed over the groups and averaged over any posterior draws.
        """
        check_is_fitted(self)
        return self._log_likelihood(self._read_data(X, allow_missing=False))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw new observations from the predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of observations to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        list of observations, or ndarray of shape (n_samples, n_vertices, n_vertices)
            The draws. A model of graphs gives adjacency matrices.
        """
        check_is_fitted(self)
        generator = make_generator(random_state)
        return self._draw_observations(check_integer(n_samples, "n_samples"), generator)

    def summary(self) -> str:
        """Describe each group, how clearly the groups are apart, and whether the fit converged.

        Returns
        -------
        str
            A report to print.
        """
        check_is_fitted(self)
        sections = [paragraph(self._describe_model())]
        sizes = np.bincount(self.labels_, minlength=len(self.weights_))
        for k, (size, weight) in enumerate(zip(sizes, self.weights_, strict=True)):
            name = f"{self._group_noun.capitalize()} {k}"
            heading = f"{name}: {counted(size, 'observation')}, weight {weight:.2f}"
            sections.append([heading, *self._describe_component(k)])
        sections.append([*self._describe_membership(), *self._describe_convergence()])
        return Report("\n\n".join("\n".join(lines) for lines in sections if lines))

    def _describe_membership(self) -> list[str]:
        if len(self.weights_) == 1:
            return []
        n_unclear = np.count_nonzero(self.membership_.max(axis=1) < _CLEAR_MEMBERSHIP)
        if n_unclear == 0:
            return paragraph(
                f"Every observation is in its {self._group_noun} with a probability of at least "
                f"{_CLEAR_MEMBERSHIP}."
            )
        return paragraph(
            f"For {n_unclear:,} of the {len(self.labels_):,} observations, no {self._group_noun} "
            f"reaches a probability of {_CLEAR_MEMBERSHIP}. See membership_."
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.finds = "groups"
        return tags


class Relabelling(NamedTuple):
    """The draws of all chains, brought to one numbering of the groups."""

    #: Which of a draw's own components stands for each group, as ``_labels.reorder`` takes it. The
    #: shape is (n_chains, n_draws, n_components).
    permutations: IntArray
    #: Each chain's memberships, in the shape (n_chains, n_observations, n_components).
    membership_by_chain: FloatArray


class ChainMixture(BaseMixture, ChainEstimator):
    """Base of the mixtures whose chains draw a group for each observation.

    ``_fit_components`` runs the chains, and then calls ``_relabel`` and ``_judge_agreement``.
    """

    #: The log-likelihood of the training data, in the shape (n_chains, n_draws).
    _log_likelihoods: FloatArray

    @abstractmethod
    def _log_likelihood_by_draw(self, data: Any) -> FloatArray:
        """Return ``log p(x)`` under each kept draw, in the shape (n_chains, n_kept, len(data))."""

    def _relabel(self, labels: IntArray, n_components: int) -> Relabelling:
        """Undo label switching, and set the memberships. The largest group becomes group 0.

        ``labels`` has the shape (n_chains, n_draws, n_observations). Every draw is matched to the
        likeliest of those that use the commonest number of components.
        """
        n_used = _labels.count_used(labels)
        is_usual = n_used == np.bincount(n_used.ravel()).argmax()
        best = np.where(is_usual, self._log_likelihoods, -np.inf).argmax()
        pivot = _labels.number_by_size(labels.reshape(-1, labels.shape[2])[best], n_components)
        permutations = _labels.match_labels(labels, pivot, n_components)
        by_chain = _labels.membership(_labels.renumber(labels, permutations), n_components)
        self._set_membership(by_chain.mean(axis=0))
        return Relabelling(permutations, by_chain)

    def _judge_agreement(self, relabelling: Relabelling, remedy: str = _FEWER_GROUPS) -> None:
        """Add to ``diagnostics_`` how far the two least alike chains agree on the groups.

        That is 1 minus the mean total variation distance between their memberships.
        """
        chains = relabelling.membership_by_chain
        distances = [np.abs(a - b).sum(axis=1).mean() / 2 for a in chains for b in chains]
        agreement = float(1 - max(distances))
        self.diagnostics_.label_agreement = agreement
        if agreement < _MIN_AGREEMENT:
            add_problem(
                self.diagnostics_,
                f"The chains disagree on the groups (agreement {agreement:.2f}). " + remedy,
            )

    @staticmethod
    def _choose_components(
        weight_draws: FloatArray, n_samples: int, generator: np.random.Generator
    ) -> tuple[IntArray, ...]:
        """Choose a draw and one of its components for each sample, as an index of the weights."""
        weights = weight_draws.ravel()
        chosen = generator.choice(len(weights), n_samples, p=weights / weights.sum())
        return np.unravel_index(chosen, weight_draws.shape)

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None:  # A mixture does not keep its training data.
            return None
        return self._log_likelihood_by_draw(self._read_data(X, allow_missing=False))

    def _describe_convergence(self) -> list[str]:
        return describe_verdict(self.diagnostics_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.weights = "whole"  # Each repeat of an observation draws its own group.
        return tags
