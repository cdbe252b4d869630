"""CheckinImputer."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathEstimator
from sknetpop._core.encoding import GAP, VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.missing import likeliest
from sknetpop._core.parameters import InputTypeError, check_flag
from sknetpop._core.random import make_generator
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Seed
from sknetpop._core.validation import check_label, check_observations
from sknetpop.impute import _training
from sknetpop.impute._entries import Entries, read_log
from sknetpop.impute._features import Describer
from sknetpop.impute._folds import NEW, STORED_CONSENSUS, Folds, fit_consensus
from sknetpop.impute._population import N_CONTEXTS, N_TIMED_CONTEXTS, Population
from sknetpop.impute._scorer import Scorer, average
from sknetpop.mcmc._api import has_own_habits
from sknetpop.preprocessing import CheckinSequencer
from sknetpop.preprocessing._api import (
    KeepsFormMixin,
    NothingLeftError,
    holds_cases,
    remember_rows,
    warn_if_split,
    without_filters,
)


def _check_features(model: Any, place: str, sizes: checks.Sizes) -> None:
    """Describe one gap, to see that the scorer has a weight for each feature."""
    checks.agree("contexts", N_TIMED_CONTEXTS if model.uses_time_ else N_CONTEXTS, place, sizes)
    times = np.zeros(1) if model.uses_time_ else None
    describer = Describer(Entries(Encoded.from_coded([[[GAP]]]), times, times), sizes["vertices"])
    examples, _ = describer.describe(np.zeros(1, dtype=np.int64), model._population, None)
    checks.agree("pair features", examples.of_pairs.shape[-1], place, sizes)
    checks.agree("gap features", examples.of_gaps.shape[-1], place, sizes)


@stored(
    "checkin_imputer",
    {
        **VOCABULARY_STATE,
        "uses_time_": checks.FLAG,
        "by_case_": checks.FLAG,
        "population": private(record(Population)),
        "scorer": private(record(Scorer)),
        "consensus": private(STORED_CONSENSUS),
        # It is None in a file of an older format, whose training entries are not recognised.
        "folds": private(checks.nullable(record(Folds))),
    },
    _check_features,
)
class CheckinImputer(KeepsFormMixin, PathEstimator):
    """Fill the missing vertices of a log, from each person's habits and the time of each gap.

    It learns by hiding known entries. For each gap and candidate vertex it counts the person's
    other visits in similar circumstances: beside the same neighbours, at nearby hours, on nearby
    days and after similar pauses. A small neural network combines those counts with the
    population's. If the observations look like copies of one mode, it builds on a
    :class:`~sknetpop.ConsensusEstimator`. See :doc:`/imputer`.

    Every method takes a log, which is a DataFrame with the columns ``user``, ``time`` and
    ``vertex``, or plain observations. A new user needs no refit: the counts come from the data that
    hold the gap, so pass each user's known rows along with their gaps.

    Parameters
    ----------
    sequencer : CheckinSequencer, optional
        How to cut a log into paths. By default each day is a path. Its filters choose the rows for
        ``fit`` and ``score``, but a gap that they would drop is still filled. ``collapse_repeats``
        has no effect, since whether a row is a repeat depends on its hidden vertex.
    use_time : bool, default=True
        Whether to use the hour, the weekday and the pauses. If False, times only cut and order the
        rows. A model that was fitted with times needs them in every later call.
    random_state : int, RandomState or Generator, optional
        The seed for the fit.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.

    Attributes
    ----------
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.
    uses_time_ : bool
        Whether the fit used times. It is False if the data had no dates and times.
    by_case_ : bool
        Whether the log held the cases of a process, each of which is then one path.

    Examples
    --------
    >>> import pandas as pd
    >>> from sknetpop.impute import CheckinImputer
    >>> times = pd.date_range("2024-05-01 08:00", periods=120, freq="8h")
    >>> log = pd.DataFrame({"user": "ann", "time": times, "vertex": ["Work", "Gym", "Home"] * 40})
    >>> log.loc[[4, 30], "vertex"] = None
    >>> CheckinImputer(random_state=0).fit_transform(log).loc[[4, 30], "vertex"].tolist()
    ['Gym', 'Work']
    """

    def __init__(
        self,
        sequencer: CheckinSequencer | None = None,
        use_time: bool = True,
        random_state: Seed = None,
        *,
        vertices: Any = None,
    ) -> None:
        self.sequencer = sequencer
        self.use_time = use_time
        self.random_state = random_state
        self.vertices = vertices

    def fit(self, X: Any, y: Any = None, sample_weight: None = None) -> "CheckinImputer":
        """Learn from the known entries.

        Parameters
        ----------
        X : DataFrame, or sequence of observations
            A log or observations, which may have gaps.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : None
            Weights are refused, since a repeat would give away the entries that are hidden.

        Returns
        -------
        self
            The fitted estimator.
        """
        if sample_weight is not None:
            raise ValueError(
                "CheckinImputer takes no sample_weight, since a repeat of an observation would "
                "give away its hidden entries. Use MarkovBaseline(adapt=True) or "
                "ConsensusEstimator."
            )
        use_time, generator = (
            check_flag(self.use_time, "use_time"),
            make_generator(self.random_state),
        )
        self.by_case_ = holds_cases(X)
        if isinstance(X, pd.DataFrame):
            entries, rows = read_log(X, self._cutter(), True, use_time)
            vocabulary = self._vocabulary_of(X["vertex"].iloc[rows])
            entries = entries.with_labels(_codes(X["vertex"].iloc[rows], vocabulary))
            remember_rows(self, X)
        else:
            observations = check_observations(X, allow_missing=True)
            vocabulary = Vocabulary.for_data(observations, self.vertices, X)
            entries = Entries(vocabulary.encode(observations))
        is_known, n_vertices = entries.labels != GAP, len(vocabulary)
        if not is_known.any():
            raise ValueError("Every entry of X is missing, so there is nothing to learn from.")

        known = entries.data.take(np.unique(entries.owners[is_known]))
        has_times = entries.clock is not None
        use_consensus = len(known) > 2 and not has_own_habits(known)
        self._population = Population.count(entries, n_vertices)
        folds = Folds.learn(entries, n_vertices, use_consensus, generator)
        scorers = _training.train_scorers(entries, self._population, folds, generator)
        self._folds: Folds | None = replace(folds, scorers=scorers)
        self._scorer = average(scorers)
        self._consensus = None
        if use_consensus:
            seed = int(generator.integers(2**31))
            self._consensus = fit_consensus(known, n_vertices, seed, n_chains=4)
        self._set_vocabulary(vocabulary)
        self.uses_time_ = has_times
        return self

    def predict_proba(self, X: Any) -> FloatArray:
        """Give the probability of each vertex at each gap.

        Parameters
        ----------
        X : DataFrame, or sequence of observations
            None, NaN or ``pd.NA`` marks a missing vertex.

        Returns
        -------
        ndarray of shape (n_gaps, n_vertices)
            The rows follow the rows of a log, or the reading order of observations. The columns
            follow ``vertices_``.
        """
        if not isinstance(X, pd.DataFrame):
            return super().predict_proba(X)
        check_is_fitted(self)
        everything = self._read(X, without_filters(self._cutter()), True)
        try:
            views = [self._read(X, self._cutter(), True), everything]
        except NothingLeftError:
            views = [everything]
        is_open = X["vertex"].isna().to_numpy(copy=True)
        slots, proba = np.cumsum(is_open) - 1, np.empty((is_open.sum(), len(self.vertices_)))
        for entries, rows in views:
            targets = np.flatnonzero(is_open[rows])
            proba[slots[rows[targets]]] = self._all_proba(entries, targets)
            is_open[rows] = False
        return proba

    def predict(self, X: Any) -> Any:
        """Fill each gap with its likeliest vertex.

        Parameters
        ----------
        X : DataFrame, or sequence of observations
            None, NaN or ``pd.NA`` marks a missing vertex.

        Returns
        -------
        DataFrame, or list or Series of observations
            A copy of ``X`` with no gaps. A log keeps its rows, their order and its other columns.
        """
        if not isinstance(X, pd.DataFrame):
            return super().predict(X)
        best = likeliest(self.predict_proba(X))
        return X.assign(vertex=_filled(X["vertex"], self.vertices_[best]))

    def transform(self, X: Any) -> Any:
        """Fill each gap with its likeliest vertex, as ``predict`` does."""
        return self.predict(X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn from the known entries of ``X``, and fill its gaps."""
        return self.fit(X).transform(X)

    def _cutter(self) -> CheckinSequencer:
        if not isinstance(self.sequencer, CheckinSequencer | None):
            raise InputTypeError(f"sequencer must be a CheckinSequencer, got {self.sequencer!r}.")
        cutter = CheckinSequencer() if self.sequencer is None else copy(self.sequencer)
        cutter.by_case_ = self.by_case_
        return cutter

    def _vocabulary_of(self, column: pd.Series) -> Vocabulary:
        found = [check_label(x, "The column 'vertex'") for x in column.dropna().unique().tolist()]
        if self.vertices is None:
            return Vocabulary.learn([[tuple(found)]])
        vocabulary = Vocabulary.from_vertices(self.vertices)
        for label in found:
            if label not in vocabulary:
                raise ValueError(
                    f"Row {column.index[column == label][0]} has the vertex {label!r}, which is "
                    "not among the vertices. Add it to vertices."
                )
        return vocabulary

    def _read(
        self, log: pd.DataFrame, sequencer: CheckinSequencer, allow_gaps: bool
    ) -> tuple[Entries, IntArray]:
        entries, rows = read_log(log, sequencer, allow_gaps, self.uses_time_)
        self._vocabulary.warn_if_foreign([[log["vertex"].iloc[rows].dropna().tolist()]])
        return entries.with_labels(_codes(log["vertex"].iloc[rows], self._vocabulary)), rows

    def _proba(self, entries: Entries, targets: IntArray) -> Iterator[tuple[FloatArray, IntArray]]:
        """Hide each target alone, and yield probabilities and labels for a few at a time."""
        if self.uses_time_ and entries.clock is None:
            raise ValueError(
                "This imputer was fitted with times, so X must be a log with dates and times. "
                "Otherwise fit it with use_time=False."
            )
        describer = Describer(entries, len(self.vertices_))
        # An entry of the training data is predicted without the fold that held it.
        sources = {NEW: (self._population, self._consensus, self._scorer)}
        fold_of = np.full(len(targets), NEW)
        if self._folds is not None:
            fold_of = self._folds.fold_of(entries.keys[targets])
            for fold in np.unique(fold_of[fold_of != NEW]).tolist():
                population = self._population.take(self._folds.numbers != fold)
                sources[fold] = population, self._folds.consensus[fold], self._folds.scorers[fold]
        for batch in describer.batches(len(targets)):
            chosen = targets[batch]
            proba = np.empty((len(chosen), len(self.vertices_)))
            for fold in np.unique(fold_of[batch]).tolist():
                is_in_fold = fold_of[batch] == fold
                proba[is_in_fold] = _training.predict(describer, chosen[is_in_fold], *sources[fold])
            yield proba, entries.labels[chosen]

    def _all_proba(self, entries: Entries, targets: IntArray) -> FloatArray:
        parts = [proba for proba, _ in self._proba(entries, targets)]
        return np.concatenate([np.empty((0, len(self.vertices_))), *parts])

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        entries = Entries(self._vocabulary.encode(observations))
        return self._all_proba(entries, np.flatnonzero(entries.labels == GAP))

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        entries = Entries(self._vocabulary.encode(observations))
        return self._all_proba(entries, np.arange(len(entries.labels)))

    def _known_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        entries = Entries(self._vocabulary.encode(observations))
        return (proba for proba, _ in self._proba(entries, np.flatnonzero(entries.labels != GAP)))

    def _hide_each_entry(self, X: Any) -> Iterator[tuple[FloatArray, IntArray]]:
        if not isinstance(X, pd.DataFrame):
            return super()._hide_each_entry(X)
        check_is_fitted(self)
        entries, _ = self._read(X, self._cutter(), True)
        warn_if_split(self, X)
        if (entries.labels == GAP).all():
            raise ValueError("Every vertex of X is missing, so there is nothing to score.")
        return self._proba(entries, np.flatnonzero(entries.labels != GAP))

    def _entry_counts(self, X: Any) -> pd.Series:
        if not isinstance(X, pd.DataFrame):
            return super()._entry_counts(X)
        entries, rows = self._read(X, self._cutter(), True)
        users = pd.Index(X["user"].iloc[rows[entries.data.entry_offsets[:-1]]], name="user")
        return pd.Series(np.bincount(entries.owners, entries.labels != GAP), users).astype(int)

    def _cuts_by_case(self) -> bool:
        return self.by_case_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.weights = "none"
        tags.model_tags.reads_logs = True
        return tags


def _codes(column: pd.Series, vocabulary: Vocabulary) -> IntArray:
    indices, labels = pd.factorize(column)
    [codes] = vocabulary.code([tuple(labels.tolist())])
    return np.array([*codes, GAP])[indices]


def _filled(column: pd.Series, labels: Any) -> pd.Series:
    """Keep the column's dtype if it can hold the labels."""
    values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = labels
    filled = pd.Series(values, index=column.index, dtype=object)
    if isinstance(column.dtype, pd.CategoricalDtype):
        new = [x for x in dict.fromkeys(labels.tolist()) if x not in column.cat.categories]
        return filled.astype(column.cat.add_categories(new).dtype)
    try:
        narrowed = filled.astype(column.dtype)
    except (TypeError, ValueError):
        return filled
    return narrowed if narrowed.tolist() == filled.tolist() else filled
