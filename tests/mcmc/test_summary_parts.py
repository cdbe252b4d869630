"""The parts of a summary and of an export that the models with a mode share."""

import gc
import pickle
import weakref

import numpy as np
import pytest

from sknetpop import SISEstimator
from sknetpop.diagnostics import predictive_check
from sknetpop.distances._api import Geometry, PathDistance
from sknetpop.distributions import SIS
from sknetpop.mcmc._api import mode_draw_statistics, summary_check

pytestmark = pytest.mark.filterwarnings("ignore")

X = SIS([(0, 1, 2)], 2.8, 3).sample(12, 0)


def quick_fit():
    return SISEstimator(n_chains=1, n_draws=5, n_warmup=2, random_state=0).fit(X)


def test_the_summary_check_is_reused_only_while_the_model_is_unchanged():
    model = quick_fit()
    first = summary_check(model)
    assert summary_check(model) is first

    second = summary_check(model.set_params(n_draws=6))
    assert second is not first

    third = summary_check(model.fit(X[:8]))
    assert third.n_observations == 8
    assert third.table.equals(predictive_check(model, random_state=0).table)


def test_the_summary_check_leaves_no_trace_in_the_model_and_lets_it_die():
    model = quick_fit()
    before = pickle.dumps(model)
    check = weakref.ref(summary_check(model))
    assert pickle.dumps(model) == before
    del model
    gc.collect()
    assert check() is None


def test_each_draw_of_the_mode_gets_its_distance_and_its_sizes():
    modes = [((0, 1, 2),), ((0, 2), (1, 1))]
    indices = np.array([[0, 1], [1, 1]])
    found = mode_draw_statistics(((0, 1),), modes, indices, Geometry(True, PathDistance.LCS))
    assert {name: values.tolist() for name, values in found.items()} == {
        "mode_distance": [[1, 4], [4, 4]],
        "mode_paths": [[1, 2], [2, 2]],
        "mode_entries": [[3, 4], [4, 4]],
    }
