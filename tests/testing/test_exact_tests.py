from functools import partial

import gibbs_example as example
import numpy as np
import pytest
from scipy import stats

from sknetpop.testing import rank_test, sequential_test, two_sample_test


def on_example(test, step, **options):
    return partial(
        test, example.draw_parameter, example.draw_data, step, example.statistics, **options
    )


@pytest.mark.parametrize(
    ("sampler", "two_sample_passes", "rank_passes"),
    [
        ("random scan", True, True),
        ("systematic scan", True, False),
        ("wrong mean", False, False),
        ("wrong variance", False, False),
        ("truncated", True, False),
    ],
)
def test_pattern_of_scotts_table(sampler, two_sample_passes, rank_passes):
    """False alarms: 1e-5 a test. The rank test rightly rejects a scan that is not reversible."""
    for test, passes in [(two_sample_test, two_sample_passes), (rank_test, rank_passes)]:
        test = on_example(test, example.SAMPLERS[sampler])
        assert sequential_test(test, n_samples=1500, random_state=0).passed == passes


@pytest.mark.parametrize(
    ("test", "redraw"),
    [
        (partial(two_sample_test, n_steps=30), {"redraw_data": True}),
        (partial(rank_test, thin=15), {"redraw_probability": 0.5}),
    ],
)
def test_redrawing_the_data_adds_up_a_small_error(test, redraw):
    """False alarms: 1e-5. Planted bug: a prior mean of 0.5 where it is 0, behind sharp data."""

    def run(prior_mean, **options):
        return partial(
            test,
            lambda rng: rng.normal(),
            lambda mean, rng: rng.normal(mean, 0.2),
            lambda mean, y, rng: rng.normal((25 * y + prior_mean) / 26, 26**-0.5),
            lambda mean, y: mean,
            **options,
        )

    assert sequential_test(run(0, **redraw), random_state=0)
    assert not sequential_test(run(0.5, **redraw), random_state=0)


def test_ranks_are_uniform_with_ties_and_a_slow_chain():
    """The p-values are tested for uniformity at 1e-4. Planted bug: a chain that drifts up."""

    def p_values(chance_up):
        def step(bit, _, rng):
            return 1 - bit if rng.random() < (0.1 if bit else chance_up) else bit

        model = (lambda rng: rng.integers(2), lambda *_: None, step, lambda bit, _: bit)
        return [rank_test(*model, n_samples=100, random_state=seed)[0] for seed in range(150)]

    assert stats.kstest(p_values(0.1), "uniform").pvalue > 1e-4
    assert stats.kstest(p_values(0.5), "uniform").pvalue < 1e-4


@pytest.mark.parametrize("n_statistics", [1, 4])
def test_sequential_wrapper_keeps_its_false_alarm_rate(n_statistics):
    """A binomial test at 1e-4. Planted bug: p-values that are a third too small."""

    def n_failures(scale):
        def test(n_samples, random_state):
            return scale * random_state.random(n_statistics)

        options = {"false_alarm": 0.05, "max_rounds": 3}
        return sum(not sequential_test(test, **options, random_state=s) for s in range(3000))

    assert 60 < n_failures(1) < stats.binom.isf(1e-4, 3000, 0.05) < n_failures(2 / 3)


def test_sequential_wrapper_grows_the_sample_once():
    sizes = []

    def test(n_samples, random_state):
        sizes.append(n_samples)
        return 0.01

    result = sequential_test(test, n_samples=10)
    # With the defaults the level passes 0.01 in the sixth round.
    assert (result.passed, sizes, len(result.p_values)) == (False, [10] + [40] * 5, 6)


@pytest.mark.parametrize("test", [two_sample_test, rank_test])
def test_bad_input(test):
    model = (lambda rng: rng.normal(), lambda *_: None, lambda x, *_: x)
    with pytest.raises(ValueError, match="Statistic 1 was NaN"):
        test(*model, lambda x, _: [x, np.nan])
    with pytest.raises(ValueError, match="one fixed length"):
        test(*model, lambda x, _: [x] * (1 + (x > 0)))
    with pytest.raises(ValueError, match="n_samples must be at least"):
        test(*model, lambda x, _: x, n_samples=1)
    with pytest.raises(ValueError, match="p-values between 0 and 1"):
        sequential_test(lambda **_: np.nan)
