"""Warm starts, checkpoints, Ctrl-C, and workers on a cluster."""

import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from sknetpop import SNF, ConsensusEstimator, MarkovBaseline, SIMEstimator, SISEstimator
from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.distances import pairwise_distances
from sknetpop.distributions import SIS
from sknetpop.graph import PAPER
from sknetpop.mcmc import _estimator
from sknetpop.mcmc._runner import new_chains, run_chains
from sknetpop.model_selection import compare
from sknetpop.persistence import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = SIS([(0, 1), (2,)], 2.5, 3).sample(12, random_state=0)
QUICK = {"n_chains": 2, "n_warmup": 10, "random_state": 0}
SHORT = {"algorithm": "exchange", "exchange_params": {"aux_burn_in": 5, "aux_lag": 2}}
# Each has two blocks of draws.
MODELS = [
    SISEstimator(**QUICK, n_draws=1000),
    SIMEstimator(**QUICK, **SHORT, n_draws=100),
    SNF(**QUICK, **SHORT, n_draws=100),
    NetworkMixture(**QUICK, n_draws=200),
    SphericalMixture(1, **QUICK, n_draws=500),
    PathTopicModel(2, **QUICK, n_draws=200),
]
EACH = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def assert_same_draws(first, second):
    np.testing.assert_equal(first._posterior_draws(), second._posterior_draws())


@EACH
def test_warm_start_extends_the_chains(model, tmp_path):
    half = clone(model).set_params(n_draws=model.n_draws // 2, warm_start=True).fit(X)
    save_model(half, tmp_path / "half")
    extended = load_model(tmp_path / "half").set_params(n_draws=model.n_draws).fit(X)
    assert_same_draws(extended, clone(model).fit(X))
    with pytest.warns(UserWarning, match="adds no draws"):
        extended.fit(X)
    with pytest.raises(ValueError, match="differs from this fit in the data"):
        extended.fit(X[1:])
    with pytest.raises(ValueError, match="more than n_draws=5"):
        extended.set_params(n_draws=5).fit(X)


@pytest.mark.parametrize(
    "model",
    [*MODELS, ConsensusEstimator(**QUICK), PAPER(2, **QUICK)],
    ids=lambda x: type(x).__name__,
)
def test_warm_starts_inside_a_block_match_an_unbroken_run(model, tmp_path):
    data = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)] if isinstance(model, PAPER) else X
    warm = clone(model).set_params(warm_start=True)
    for n_draws in (7, 30, 131):
        save_model(warm.set_params(n_draws=n_draws).fit(data), tmp_path / "part")
        warm = load_model(tmp_path / "part")
    assert_same_draws(warm, clone(model).set_params(n_draws=131).fit(data))


def test_a_checkpoint_under_cross_validation_gets_a_clear_error(tmp_path):
    model = SISEstimator(**QUICK, n_draws=5, checkpoint=tmp_path / "chains")
    with pytest.raises(ValueError, match="leave checkpoint unset"):
        compare([model], X, cv=2)
    with pytest.raises(ValueError, match="leave checkpoint unset"):
        cross_val_score(model, X, cv=2, error_score="raise")


@EACH
@pytest.mark.parametrize("n_writes", [2, 4])
def test_a_killed_fit_resumes_to_the_same_result(model, n_writes, tmp_path, monkeypatch):
    writes, write = [], _estimator.write_archive

    def write_and_die(*args):
        writes.append(write(*args))
        if len(writes) == n_writes:
            raise KeyboardInterrupt

    monkeypatch.setattr(_estimator, "write_archive", write_and_die)
    resumable = clone(model).set_params(checkpoint=tmp_path / "chains")
    with pytest.raises(KeyboardInterrupt):
        resumable.fit(X)
    # With no seed, only the file can lead to the same draws.
    resumed = clone(resumable).set_params(random_state=None, n_jobs=2).fit(X)
    assert_same_draws(resumed, clone(model).fit(X))


def test_a_checkpoint_of_something_else_is_left_alone(tmp_path):
    path = tmp_path / "chains"
    model = SISEstimator(**QUICK, n_draws=5, checkpoint=path).fit(X)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="differs from this fit in path_metric, random_state"):
        model.set_params(path_metric="lsp", random_state=1).fit(X)
    assert path.read_bytes() == before
    with pytest.raises(ValueError, match="holds a sknetpop checkpoint, but a sknetpop model"):
        load_model(path)
    path.write_text("my notes")
    with pytest.raises(ValueError, match="is not a sknetpop checkpoint"):
        model.fit(X)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        model.set_params(checkpoint=tmp_path / "absent" / "chains").fit(X)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_every_worker(tmp_path):
    """Each fit would run for days, so the script ends only if all of its workers do.

    ``benchmarks/bench_interrupt.py`` measures how soon.
    """
    script = """
        import multiprocessing, os, signal, threading, tqdm
        from joblib import parallel_config
        from sknetpop import SIMEstimator
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = SIMEstimator(algorithm="exchange", exchange_params={"aux_burn_in": 10**12})
        for backend, n_jobs in [("threading", 1), ("threading", 2), ("loky", 2)]:
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                with parallel_config(backend=backend):
                    model.set_params(n_jobs=n_jobs).fit([[(0, 1)], [(1,)]])
            except KeyboardInterrupt:
                for thread in threading.enumerate()[1:]:
                    if backend == "threading" and not isinstance(thread, tqdm.TMonitor):
                        thread.join()
                print("stopped", hasattr(model, "mode_"), multiprocessing.active_children())
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        assert process.communicate(timeout=90)[0] == "stopped False []\n" * 3
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise


class CountedWhenSent:
    n_sent = 0

    def __reduce__(self):
        CountedWhenSent.n_sent += 1
        return CountedWhenSent, ()

    block_size = 1

    def warm_up(self, index, n_warmup, generator, monitor):
        return 0

    def sample(self, state, n_draws, generator, monitor):
        return state, {}


def test_dask_is_sent_the_data_once(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **options
        ) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask"),
    ):
        run_chains(CountedWhenSent(), new_chains(4, 0), 1, 3, n_jobs=-1, on_block=list)
    assert CountedWhenSent.n_sent == 1


def test_dask_cluster_gives_the_serial_results(monkeypatch, tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    monkeypatch.setattr("sknetpop.distances._observations._matrix._LEAST_PARALLEL_WORK", 0)
    estimators = [MarkovBaseline(adapt=True), SIMEstimator(**QUICK, n_draws=50)]

    def run(n_jobs):
        fits = [clone(model).set_params(n_jobs=n_jobs).fit(X) for model in MODELS]
        table = compare(estimators, X, cv=2, n_jobs=n_jobs).drop(columns="fit_time")
        return fits, table, pairwise_distances(X, n_jobs=n_jobs)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        remote = run(-1)
        n_tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    serial = run(1)
    assert sum(n_tasks.values()) > len(MODELS)
    for first, second in zip(remote[0], serial[0], strict=True):
        assert_same_draws(first, second)
    pd.testing.assert_frame_equal(remote[1], serial[1])
    np.testing.assert_array_equal(remote[2], serial[2])
