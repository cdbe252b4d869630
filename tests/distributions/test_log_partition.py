"""The normalising constant by each of its three methods, against exact values."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.runtime import Stream
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.distributions._normaliser import _log_partition
from sknetpop.distributions._normaliser._curve import LogPartitionCurve


def from_row(row):
    return {"sis": SIS, "sim": SIM}[row["model"]](
        row["mode"],
        row["gamma"],
        row["n_vertices"],
        **{k: row[k] for k in ("path_metric", "min_path_length", "max_path_length", "max_paths")},
    )


def forced(model, method, seed, work):
    """Estimate log Z by a method that the package would not need for so small a mode."""
    stream = Stream(np.random.default_rng(seed))
    curve = LogPartitionCurve(model._family.make_space(), stream, model._mode, work, method)
    curve.refine(model.gamma, 1e-9)
    assert curve.method == method
    return curve


@pytest.mark.parametrize("row", oracle.EXACT["log_partition"])
def test_reference_constants(row):
    result = from_row(row).log_partition(random_state=0)
    assert abs(result.value - row["log_partition"]) <= min(0.01, 4 * result.stderr)
    assert result.mean_distance == pytest.approx(row["mean_distance"], abs=1e-3)


@pytest.mark.parametrize(("method", "work"), [("importance", 2e7), ("annealing", 8e7)])
def test_estimates_and_their_errors_are_honest(method, work):
    """The 22 squared z-scores sum to a chi-square. False alarms: 1e-4.

    Planted bug: errors stated at a third of their size.
    """
    z = []
    for seed, row in enumerate(oracle.EXACT["log_partition"]):
        curve = forced(from_row(row), method, seed, work)
        z.append((curve.value(row["gamma"]) - row["log_partition"]) / curve.error(row["gamma"]))
    limit = stats.chi2.isf(oracle.FALSE_ALARM, len(z))
    assert np.sum(np.square(z)) < limit < np.sum(np.square(3 * np.array(z)))


@st.composite
def small_models(draw):
    n_vertices, shortest = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    longest = draw(st.integers(shortest, 5 - n_vertices))
    max_paths = draw(st.integers(1, 3 if n_vertices**longest <= 9 else 2))
    path = st.lists(st.integers(0, n_vertices - 1), min_size=shortest, max_size=longest).map(tuple)
    mode = draw(st.lists(path, min_size=1, max_size=max_paths))
    ordered, path_metric = draw(st.booleans()), draw(st.sampled_from(["lcs", "lsp"]))
    gamma = draw(st.sampled_from([1e-3, 0.3, 1.0, 2.5, 40.0]))
    model = (SIS if ordered else SIM)(
        mode, gamma, n_vertices, path_metric, shortest, longest, max_paths
    )
    space = oracle.sample_space(ordered, n_vertices, longest, max_paths, shortest)
    return model, space, *oracle.log_probabilities(space, mode, gamma, ordered, path_metric)


@given(small_models())
@settings(max_examples=60)
def test_against_enumeration(case):
    """The importance estimate is within 5 errors: false alarms are 4e-5 over all examples."""
    model, space, log_p, log_z = case
    assert model.log_partition().value == pytest.approx(log_z, abs=1e-9)
    np.testing.assert_allclose(model.logpmf(space), log_p, atol=1e-8)
    assert model.entropy() == pytest.approx(-np.exp(log_p) @ log_p, abs=1e-6)
    curve = forced(model, "importance", 0, 5e6)
    assert abs(curve.value(model.gamma) - log_z) <= 5 * curve.error(model.gamma)


@pytest.mark.parametrize("family", [SIS, SIM])
def test_large_mode_reaches_the_tolerance(family):
    """Two seeds agree within 4 errors. False alarms: 1e-4."""
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=0)
    first, second = (family(mode, 4.3, 20).log_partition(3e-3, seed) for seed in (0, 1))
    assert first.method == "importance"
    assert 0 < first.stderr <= 3e-3
    assert 0 < abs(first.value - second.value) < 4 * np.hypot(first.stderr, second.stderr)


def test_long_path_has_its_closed_form():
    """On one vertex a path is its length, and the distance a difference of lengths.

    The annealed estimate is within 4 errors. False alarms: 1e-4.
    """
    model = SIS([(0,) * 200], 0.7, 1, max_path_length=260, max_paths=1)
    exact = np.log(np.exp(-0.7 * np.abs(np.arange(1, 261) - 200)).sum())
    assert model.log_partition().value == pytest.approx(exact, abs=1e-9)
    curve = forced(model, "annealing", 0, 5e8)
    assert abs(curve.value(0.7) - exact) < 4 * curve.error(0.7) < 0.5


def test_hard_case_stops_and_says_so(monkeypatch):
    monkeypatch.setattr(_log_partition, "_MAX_WORK", 3e8)
    [mode] = Hollywood(-0.3, 1.5, n_paths=40).sample(1, random_state=0)
    with pytest.warns(ConvergenceWarning, match="standard error of log Z"):
        result = SIM(mode, 1.7, 5, max_paths=60).log_partition(random_state=0)
    assert result.method == "annealing"
    assert 1e-3 < result.stderr < np.inf


@pytest.mark.parametrize("family", [SIS, SIM])
def test_limits_in_gamma(family):
    mode = [(0, 1), (0, 1), (2,)]
    assert family(mode, 1e300, 5).log_partition().value == pytest.approx(0, abs=1e-9)
    n_paths = sum(3000**k for k in range(1, 101))
    log_count = 30 * np.log(3000) * 100 + 30 * np.log(n_paths / 3000**100)
    log_count -= 0 if family is SIS else np.log(np.arange(1, 31)).sum()
    flat = family(mode, 1e-300, 3000, max_path_length=100, max_paths=30)
    assert flat.log_partition().value == pytest.approx(log_count, abs=1e-3)


def test_logpmf_outside_the_space():
    model = SIM([("a", "b")], 2.0, ["a", "b"], max_path_length=2, max_paths=1)
    outside = [[("a", "b", "a")], [("a",), ("b",)], [("c",)]]
    assert model.logpmf(outside).tolist() == [-np.inf] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(0, 5)], 1.0, 3), "mode, path 0, entry 1 is 5, which is not among the vertices"),
        (([(0,) * 11], 1.0, 3), "mode, path 0 has 11 entries, more than max_path_length=10"),
        (([(0,)] * 21, 1.0, 3), "mode has 21 paths"),
        (([], 1.0, 3), "mode is empty"),
        (([(0, None)], 1.0, 3), "entry 1 is missing"),
        (([(0,)], 0, 3), "gamma must be above 0"),
        (([(0,)], np.nan, 3), "gamma must be finite"),
        (([(0,)], 1.0, [0, 0]), "repeats the label"),
        (([("a",)], 1.0, "ab"), "vertices must be .*, got the string"),
        (([(0,)], 1.0, 3, "lcs", 3, 2), "leaves no paths"),
        (([(0,)], 1.0, 3, "lcs", 1, 10**12), "max_path_length must be at most"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        SIS(*arguments)
