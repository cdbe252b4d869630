"""A logarithmic pool of an estimator's predictions with those of a background model.

Genest and Zidek review such pools in "Combining probability distributions: a critique and an
annotated bibliography".
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import Estimator, PathEstimator, model_tags
from sknetpop._core.encoding import VOCABULARY_STATE, Vocabulary
from sknetpop._core.parallel import workers_for
from sknetpop._core.parameters import check_n_jobs
from sknetpop._core.pooling import MAX_POOL_WEIGHT, log_pool
from sknetpop._core.storage import checks, stored
from sknetpop._core.storage.records import check_model
from sknetpop._core.typing import FloatArray, Observation, Observations
from sknetpop._core.unwrap import searched_estimator, unwrap
from sknetpop._core.validation import check_groups, check_training_data
from sknetpop._core.weights import check_sample_weight
from sknetpop.baselines import MarkovBaseline
from sknetpop.calibration._folds import make_folds, predict_held_out
from sknetpop.calibration._parts import (
    FittedPart,
    check_part,
    declared_vertices,
    open_space,
    with_vertices,
)
from sknetpop.calibration._report import summarise
from sknetpop.calibration._weights import LOSSES, judge_pool, learn_weights


def _check_stored_part(part: Any, place: str, sizes: checks.Sizes) -> None:
    checks.instance(PathEstimator, "an estimator on paths")(part, place, sizes)
    check_model(part, place)


@stored(
    "calibrated_predictor",
    {
        **VOCABULARY_STATE,
        "estimator_": _check_stored_part,
        "background_": _check_stored_part,
        "weights_": checks.floats(2, low=0, high=MAX_POOL_WEIGHT),
        "log_loss_": checks.table(dict.fromkeys(LOSSES, checks.FIGURE), Bunch),
    },
)
class CalibratedPredictor(PathEstimator):
    """Predict missing entries by pooling an estimator with a Markov chain.

    On real data, SIS and SIM are far too sure of their predictions, and do not know which label
    usually follows which. Their mode can still hold information that a chain lacks. This predictor
    gives a label a probability in proportion to ``p_estimator ** a * p_background ** b``. The two
    weights minimise the log loss of held-out entries, under a weak prior. See :doc:`/calibration`.

    It has no likelihood, and draws no observations. For those, and for the mode, use
    ``estimator_``.

    Parameters
    ----------
    estimator : estimator on paths
        The model to calibrate, or a parameter search over one. It is fitted once in each fold, and
        once to all data.
    background : estimator on paths, optional
        The model to pool it with. The default is ``MarkovBaseline(order="auto", adapt=True)``.
    cv : int, splitter or iterable of splits, default=3
        The folds in which the weights are learned. With a number, the observations are sorted and
        dealt to the folds in turn, so that the order of the rows does not change the folds. If
        ``fit`` gets groups, a number means ``GroupKFold``.
    n_jobs : int, optional
        The number of joblib workers, over the folds. The result does not depend on it.

    Attributes
    ----------
    estimator_, background_ : fitted estimators
        The two parts, fitted to all data.
    weights_ : ndarray of shape (2,)
        The weights ``a`` and ``b``. Neither is negative, and they need not sum to 1.
    log_loss_ : Bunch
        The held-out log loss of the ``estimator``, the ``background`` and the ``pool``. ``gain`` is
        how far the pool lies below the background alone at its best weight, and ``gain_se`` is the
        standard error of that. Each fold is scored with weights from the other folds.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``. They are those of the data,
        and any that a part lists in ``vertices``. Other labels cannot be predicted.

    See Also
    --------
    sknetpop.MarkovBaseline : The default background.
    sknetpop.model_selection.compare : Cross-validate the pool beside its parts.

    References
    ----------
    - Genest and Zidek, "Combining probability distributions: a critique and an annotated
      bibliography".

    Examples
    --------
    >>> from sknetpop import SISEstimator
    >>> from sknetpop.calibration import CalibratedPredictor
    >>> from sknetpop.distributions import SIS
    >>> X = SIS([("a", "b", "a", "c"), ("a", "c", "b")], 3.0, ["a", "b", "c"]).sample(40, 0)
    >>> model = CalibratedPredictor(SISEstimator(random_state=0)).fit(X)
    >>> model.estimator_.mode_
    [('a', 'b', 'a', 'c'), ('a', 'c', 'b')]
    >>> model.predict([[("a", "b", "a", None), ("a", None, "b")]])
    [[('a', 'b', 'a', 'c'), ('a', 'c', 'b')]]
    """

    def __init__(
        self, estimator: Any, background: Any = None, cv: Any = 3, *, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.background = background
        self.cv = cv
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Observations,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "CalibratedPredictor":
        """Learn the weights by cross-validation, and fit both parts to all data.

        Parameters
        ----------
        X : sequence of observations
            Each is a sequence of paths. None, NaN or ``pd.NA`` marks a missing entry. Each part
            treats gaps in its own way, and the weights are learned from the known entries.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts, in both parts and in the weights. Whole numbers
            act as repeats, which may fall into different folds.
        groups : array-like of shape (len(X),), optional
            Labels whose observations must stay in one fold, such as several records of one person.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_jobs = check_n_jobs(self.n_jobs)
        observations = check_training_data(X)
        weights = check_sample_weight(sample_weight, X, len(observations))
        check_groups(groups, X, len(observations))
        counted = [x for x, weight in zip(observations, weights, strict=True) if weight > 0]
        vocabulary = self._vocabulary_for(counted)
        parts = [with_vertices(part, vocabulary.labels) for part in self._parts()]
        folds = make_folds(observations, weights, vocabulary, self.cv, groups)

        # These fits come first, since their errors name the user's own rows.
        options = {} if sample_weight is None else {"sample_weight": weights}
        estimator = clone(self.estimator)
        # An estimator that is left to find its labels can warn that some seem to be unseen.
        if declared_vertices(self._parts()[1]):
            estimator = clone(parts[0])
        estimator.fit(X, **options)
        background = clone(parts[1]).fit(X, **options)
        held_out = Parallel(workers_for(len(folds), n_jobs))(
            delayed(predict_held_out)(parts, fold, vocabulary, len(folds), bool(options))
            for fold in folds
        )
        self.estimator_ = estimator
        self.background_ = background
        self.weights_ = learn_weights(held_out)
        self.log_loss_ = judge_pool(held_out)
        self._set_vocabulary(vocabulary)
        return self

    def summary(self) -> str:
        """Give the weights, and say how much the estimator adds to the background.

        Returns
        -------
        str
            A report to print.
        """
        check_is_fitted(self)
        return summarise(self)

    def _parts(self) -> tuple[Any, Any]:
        """Return the estimator and the background, not yet fitted."""
        background = self.background
        if background is None:
            background = MarkovBaseline(order="auto", adapt=True)
        check_part(self.estimator, "estimator")
        check_part(background, "background")
        return self.estimator, background

    def _vocabulary_for(self, observations: list[Observation]) -> Vocabulary:
        """Put the labels that the parts list first, and then any others of the data."""
        declared = [label for part in self._parts() for label in declared_vertices(part)]
        if declared:
            return Vocabulary(dict.fromkeys(declared)).extended(observations)
        # A part may know further labels, such as those of a prior's mode.
        inferred = [
            [tuple(labels)]
            for part in self._parts()
            for name, labels in open_space(part, observations).items()
            if name.endswith("vertices")
        ]
        return Vocabulary.learn([*observations, *inferred])

    def _space_for(self, observations: list[Observation]) -> dict[str, Any]:
        estimator, background = self._parts()
        space = {f"estimator__{k}": x for k, x in open_space(estimator, observations).items()}
        labels = self._vocabulary_for(observations).labels
        for name in space:
            if name.endswith("vertices"):
                space[name] = labels
        return space | {"background": with_vertices(background, labels)}

    def _fitted_parts(self) -> list[FittedPart]:
        return [FittedPart(x, self._vocabulary) for x in (self.estimator_, self.background_)]

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        scores = [part.for_gaps(observations) for part in self._fitted_parts()]
        return np.exp(log_pool(scores, self.weights_))

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        scores = [part.for_hidden_entries(observations) for part in self._fitted_parts()]
        return np.exp(log_pool(scores, self.weights_))

    def _has_converged(self) -> bool:
        fitted = (unwrap(part)[0] for part in (self.estimator_, self.background_))
        return all(part._has_converged() for part in fitted if isinstance(part, Estimator))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.weights = model_tags(searched_estimator(self.estimator)).weights
        return tags
