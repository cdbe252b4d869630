"""CheckinImputer, which reads logs or observations and passes their entries to the other parts."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import TransformerTags
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathEstimator
from sknetpop._core.encoding import GAP, VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.missing import likeliest
from sknetpop._core.parameters import InputTypeError, check_flag
from sknetpop._core.random import make_generator
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Seed
from sknetpop._core.validation import check_label, check_observations
from sknetpop.impute._entries import Entries, read_log
from sknetpop.impute._features import FeatureBuilder
from sknetpop.impute._folds import NO_FOLD, STORED_CONSENSUS, Folds, fit_consensus
from sknetpop.impute._neural_network import NeuralNetwork, average
from sknetpop.impute._population import N_CONTEXTS, N_TIMED_CONTEXTS, PopulationCounts
from sknetpop.impute._prediction import GapPredictor
from sknetpop.impute._training import train_networks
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

# Fewer observations than this cannot show whether they are copies of one mode.
_FEWEST_COPIES = 3


def _check_features(model: Any, place: str, sizes: checks.Sizes) -> None:
    """Build the features of one gap, to check that a stored network has a weight for each."""
    checks.agree("contexts", N_TIMED_CONTEXTS if model.uses_time_ else N_CONTEXTS, place, sizes)
    times = np.zeros(1) if model.uses_time_ else None
    one_gap = Entries(Encoded.from_coded([[[GAP]]]), clock=times, elapsed=times)
    builder = FeatureBuilder(one_gap, sizes["vertices"])
    targets = np.zeros(1, dtype=np.int64)
    examples, _ = builder.build(targets, model._population, consensus_proba=None)
    checks.agree("pair features", examples.pair_features.shape[-1], place, sizes)
    checks.agree("gap features", examples.gap_features.shape[-1], place, sizes)


@stored(
    "checkin_imputer",
    {
        **VOCABULARY_STATE,
        "uses_time_": checks.FLAG,
        "by_case_": checks.FLAG,
        "population": private(record(PopulationCounts)),
        "scorer": private(record(NeuralNetwork), attribute="_network"),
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

    See Also
    --------
    sknetpop.MarkovBaseline : A simpler and faster predictor, which also has a likelihood.
    sknetpop.ConsensusEstimator : The model that gives the first guess for copies of one mode.
    sknetpop.preprocessing.CheckinSequencer : Cut a log into observations of paths.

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
        use_time = check_flag(self.use_time, "use_time")
        generator = make_generator(self.random_state)
        self.by_case_ = holds_cases(X)
        entries, vocabulary = self._read_training_data(X, use_time)
        if not entries.is_known.any():
            raise ValueError("Every entry of X is missing, so there is nothing to learn from.")
        n_vertices = len(vocabulary)

        # An observation that consists of gaps alone tells the consensus model nothing.
        informative = entries.data.take(np.unique(entries.owners[entries.is_known]))
        use_consensus = len(informative) >= _FEWEST_COPIES and not has_own_habits(informative)
        self._population = PopulationCounts.from_entries(entries, n_vertices)
        folds = Folds.learn(entries, n_vertices, use_consensus, generator)
        networks = train_networks(entries, self._population, folds, generator)
        self._folds: Folds | None = replace(folds, networks=networks)
        self._network = average(networks)
        self._consensus = None
        if use_consensus:
            seed = int(generator.integers(2**31))
            self._consensus = fit_consensus(informative, n_vertices, seed, n_chains=4)
        self._set_vocabulary(vocabulary)
        self.uses_time_ = entries.clock is not None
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
        # A gap is predicted among the rows that pass the sequencer's filters, as in the fit. If the
        # filters drop the gap itself, it is predicted among all rows.
        sequencer = self._make_sequencer()
        readings = [self._read_log(X, without_filters(sequencer))]
        with suppress(NothingLeftError):
            readings.insert(0, self._read_log(X, sequencer))

        is_pending = X["vertex"].isna().to_numpy(copy=True)
        gap_number_of_row = np.cumsum(is_pending) - 1
        proba = np.empty((is_pending.sum(), len(self.vertices_)))
        for entries, rows in readings:
            targets = np.flatnonzero(is_pending[rows])
            proba[gap_number_of_row[rows[targets]]] = self._target_proba(entries, targets)
            is_pending[rows] = False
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
        return X.assign(vertex=_fill_column(X["vertex"], self.vertices_[best]))

    def transform(self, X: Any) -> Any:
        """Fill each gap with its likeliest vertex, as ``predict`` does.

        Parameters
        ----------
        X : DataFrame, or sequence of observations
            None, NaN or ``pd.NA`` marks a missing vertex.

        Returns
        -------
        DataFrame, or list or Series of observations
            A copy of ``X`` with no gaps.
        """
        return self.predict(X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn from the known entries of ``X``, and fill its gaps.

        Parameters
        ----------
        X : DataFrame, or sequence of observations
            None, NaN or ``pd.NA`` marks a missing vertex.
        y : ignored
            Present for scikit-learn's interface.

        Returns
        -------
        DataFrame, or list or Series of observations
            A copy of ``X`` with no gaps.
        """
        return self.fit(X).transform(X)

    def _make_sequencer(self) -> CheckinSequencer:
        """Return a copy of ``sequencer`` that cuts a log as it was cut in the fit."""
        if not isinstance(self.sequencer, CheckinSequencer | None):
            raise InputTypeError(f"sequencer must be a CheckinSequencer, got {self.sequencer!r}.")
        sequencer = CheckinSequencer() if self.sequencer is None else copy(self.sequencer)
        sequencer.by_case_ = self.by_case_
        return sequencer

    def _read_training_data(self, X: Any, use_time: bool) -> tuple[Entries, Vocabulary]:
        if not isinstance(X, pd.DataFrame):
            observations = check_observations(X, allow_missing=True)
            vocabulary = Vocabulary.for_data(observations, self.vertices, X)
            return Entries(vocabulary.encode(observations)), vocabulary
        entries, rows = read_log(X, self._make_sequencer(), use_time)
        column = X["vertex"].iloc[rows]
        vocabulary = self._vocabulary_for_column(column)
        remember_rows(self, X)
        return entries.with_labels(_encode_column(column, vocabulary)), vocabulary

    def _vocabulary_for_column(self, column: pd.Series) -> Vocabulary:
        """Learn the labels of a log, or check them against ``vertices``."""
        distinct = column.dropna().unique().tolist()
        labels = [check_label(value, "The column 'vertex'") for value in distinct]
        if self.vertices is None:
            return Vocabulary.learn([[tuple(labels)]])
        vocabulary = Vocabulary.from_vertices(self.vertices)
        for label in labels:
            if label not in vocabulary:
                raise ValueError(
                    f"Row {column.index[column == label][0]} has the vertex {label!r}, which is "
                    "not among the vertices. Add it to vertices."
                )
        return vocabulary

    def _read_log(self, log: pd.DataFrame, sequencer: CheckinSequencer) -> tuple[Entries, IntArray]:
        """Return a log's entries in the fitted vocabulary, and the position of each one's row."""
        entries, rows = read_log(log, sequencer, self.uses_time_)
        column = log["vertex"].iloc[rows]
        self._vocabulary.warn_if_foreign([[column.dropna().tolist()]])
        return entries.with_labels(_encode_column(column, self._vocabulary)), rows

    def _predictor_without(self, fold: int) -> GapPredictor:
        """Return what was learned without this fold, or for ``NO_FOLD`` from all the data."""
        if fold == NO_FOLD or self._folds is None:
            return GapPredictor(self._population, self._consensus, self._network)
        return GapPredictor(
            population=self._population.take(self._folds.numbers != fold),
            consensus=self._folds.consensus[fold],
            network=self._folds.networks[fold],
        )

    def _predict_in_batches(
        self, entries: Entries, targets: IntArray
    ) -> Iterator[tuple[FloatArray, IntArray]]:
        """Hide each target alone, and yield the probabilities and the true codes of each batch."""
        if self.uses_time_ and entries.clock is None:
            raise ValueError(
                "This imputer was fitted with times, so X must be a log with dates and times. "
                "Otherwise fit it with use_time=False."
            )
        builder = FeatureBuilder(entries, len(self.vertices_))
        # An entry of the training data is predicted without the fold that held it.
        if self._folds is None:
            folds = np.full(len(targets), NO_FOLD)
        else:
            folds = self._folds.of_keys(entries.keys[targets])
        predictors = {fold: self._predictor_without(fold) for fold in np.unique(folds).tolist()}
        for batch in builder.batches(len(targets)):
            chosen = targets[batch]
            proba = np.empty((len(chosen), len(self.vertices_)))
            for fold in np.unique(folds[batch]).tolist():
                is_in_fold = folds[batch] == fold
                proba[is_in_fold] = predictors[fold].proba(builder, chosen[is_in_fold])
            yield proba, entries.labels[chosen]

    def _target_proba(self, entries: Entries, targets: IntArray) -> FloatArray:
        """Return a row of probabilities for each target, of which there may be none."""
        batches = [proba for proba, _ in self._predict_in_batches(entries, targets)]
        return np.concatenate([np.empty((0, len(self.vertices_))), *batches])

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        entries = Entries(self._vocabulary.encode(observations))
        return self._target_proba(entries, np.flatnonzero(~entries.is_known))

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        entries = Entries(self._vocabulary.encode(observations))
        return self._target_proba(entries, np.arange(len(entries.labels)))

    def _known_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        entries = Entries(self._vocabulary.encode(observations))
        batches = self._predict_in_batches(entries, np.flatnonzero(entries.is_known))
        return (proba for proba, _ in batches)

    def _hide_each_entry(self, X: Any) -> Iterator[tuple[FloatArray, IntArray]]:
        if not isinstance(X, pd.DataFrame):
            return super()._hide_each_entry(X)
        check_is_fitted(self)
        entries, _ = self._read_log(X, self._make_sequencer())
        warn_if_split(self, X)
        if not entries.is_known.any():
            raise ValueError("Every vertex of X is missing, so there is nothing to score.")
        return self._predict_in_batches(entries, np.flatnonzero(entries.is_known))

    def _entry_counts(self, X: Any) -> pd.Series:
        if not isinstance(X, pd.DataFrame):
            return super()._entry_counts(X)
        entries, rows = self._read_log(X, self._make_sequencer())
        first_rows = rows[entries.data.entry_offsets[:-1]]
        users = pd.Index(X["user"].iloc[first_rows], name="user")
        n_known = np.bincount(entries.owners[entries.is_known], minlength=len(users))
        return pd.Series(n_known, index=users)

    def _cuts_by_case(self) -> bool:
        return self.by_case_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Its input is no matrix of numbers, so there is no dtype to preserve.
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        tags.model_tags.weights = "none"
        tags.model_tags.reads_logs = True
        return tags


def _encode_column(column: pd.Series, vocabulary: Vocabulary) -> IntArray:
    """Return the code of each value, looking up each distinct value only once."""
    indices, distinct = pd.factorize(column)
    [codes] = vocabulary.code([tuple(distinct.tolist())])
    # pandas gives a missing value the index -1, which picks the last code.
    return np.array([*codes, GAP])[indices]


def _fill_column(column: pd.Series, labels: Any) -> pd.Series:
    """Put ``labels`` in the gaps of a copy. It keeps its dtype if that can hold them unchanged."""
    values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = labels
    filled = pd.Series(values, index=column.index, dtype=object)
    if isinstance(column.dtype, pd.CategoricalDtype):
        distinct = dict.fromkeys(labels.tolist())
        new_categories = [label for label in distinct if label not in column.cat.categories]
        return filled.astype(column.cat.add_categories(new_categories).dtype)
    try:
        converted = filled.astype(column.dtype)
    except (TypeError, ValueError):
        return filled
    return converted if converted.tolist() == filled.tolist() else filled
