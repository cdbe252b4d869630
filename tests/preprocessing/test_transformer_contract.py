import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

from sknetpop.preprocessing import (
    CategoryMapper,
    CheckinSequencer,
    GraphAggregator,
    NeighborhoodSelector,
)

RNG = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "user": RNG.integers(20, size=400),
        "time": pd.Timestamp("2024-05-01") + pd.to_timedelta(RNG.integers(96, size=400), unit="h"),
        "vertex": RNG.choice(list("abcd"), size=400),
    }
)
STEPS = [
    CategoryMapper({"a": "A", "b": "A", "c": "C", "d": "D"}),
    CheckinSequencer(min_path_length=2),
    NeighborhoodSelector(8),
    GraphAggregator(),
]


@pytest.mark.parametrize("step", STEPS, ids=lambda step: type(step).__name__)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    ],
)
def test_scikit_learns_checks_on_parameters(step, check):
    check(type(step).__name__, step)


@pytest.mark.parametrize("n_steps", range(1, len(STEPS) + 1))
def test_pipelines_fit_clone_and_pickle(n_steps):
    pipe, log = clone(make_pipeline(*STEPS[:n_steps])), LOG.copy()
    with pytest.raises(NotFittedError):
        check_is_fitted(pipe)
    with pytest.raises(NotFittedError):
        pipe[-1].transform(log)
    check_is_fitted(pipe.fit(log))
    assert pipe[-1].get_params() == STEPS[n_steps - 1].get_params()
    copy = pickle.loads(pickle.dumps(pipe))
    np.testing.assert_array_equal(copy.transform(log), pipe.transform(log))
    pd.testing.assert_frame_equal(log, LOG)


def test_cross_validation_on_the_raw_log():
    graphs = GraphAggregator(sparse_output=True)
    pipe = make_pipeline(*STEPS[:2], graphs, KMeans(2, random_state=0))
    scores = cross_val_score(pipe, LOG, groups=LOG["user"], cv=GroupKFold(3), error_score="raise")
    assert (scores < 0).all()
