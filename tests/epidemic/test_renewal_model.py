"""Compiling takes most of the time here, so the tests share a few models."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, cross_validate

from sknetpop.diagnostics import to_datatree
from sknetpop.epidemic import (
    CovariancePrior,
    Horseshoe,
    Lasso,
    Observed,
    ProductNormal,
    Regression,
    RenewalModel,
    interval_coverage,
    neg_crps,
    shifted_gamma,
)
from sknetpop.io import DataWarning
from sknetpop.mcmc import effective_sample_size
from sknetpop.persistence import load_model, save_model
from sknetpop.plotting import plot_epidemic

jax = pytest.importorskip("jax", reason="the extra sknetpop[epidemic] is not installed")
laws = pytest.importorskip("numpyro.distributions")

GENERATION = {1: 0.25, 2: 0.5, 3: 0.25}
COUNTS = pd.DataFrame({"date": np.arange(8), "cases": [4, 6, 9, 7, 15, 14, 12, 9]})
COUNTS["phase"] = COUNTS["date"] // 5
PRIOR = {"algorithm": "prior", "n_chains": 1, "n_draws": 20, "random_state": 0}


def small_model(**options):
    return RenewalModel(
        GENERATION,
        Regression("0 + rw(phase)", walk_prior=laws.HalfNormal(0.5)),
        Observed("cases", family="poisson"),
        seed_days=2,
        seed_prior=laws.Normal(3.0, 4.0),
        random_state=0,
        **options,
    )


def renew(rates, seed, seed_days):
    infections = []
    for day, rate in enumerate(rates):
        load = sum(g * infections[day - lag] for lag, g in GENERATION.items() if lag <= day)
        infections.append(seed + 0 * rate if day < seed_days else rate * load)
    return np.array(infections)


def exact_moments(walk_scale=0.5):
    """Sum over a grid of the seed, the two steps and their standard deviation."""
    steps, sds = np.linspace(-1.5, 2, 90), np.linspace(0.005, 2.5, 250)
    seed, first, second = np.meshgrid(np.linspace(0.5, 14, 60), steps, steps, indexing="ij")
    means = renew([np.exp(first + phase * second) for phase in COUNTS["phase"]], seed, 2)
    logs = np.tensordot(COUNTS["cases"], np.log(means), 1) - means.sum(axis=0)
    squares = (first[0] ** 2 + second[0] ** 2)[..., None]
    priors = stats.halfnorm.pdf(sds, scale=walk_scale) * np.exp(-squares / 2 / sds**2) / sds**2
    weights = softmax(logs + stats.norm.logpdf(seed, 3, 4) + np.log(priors.sum(axis=2)))
    values = [seed, np.exp(first + second), priors @ sds / priors.sum(axis=2)]
    return np.array([np.sum(weights * x) for x in values])


def summaries(model):
    last = model.sample(quantity="R").iloc[-1].to_numpy().reshape(model.n_chains, -1)
    return [model.draws_["seed"], last, model.draws_["R:sd(rw(phase))"]]


@pytest.fixture(scope="module")
def fitted():
    return small_model(target_accept=0.99).fit(COUNTS)


def test_the_posterior_is_that_of_a_sum_over_a_grid(fitted):
    """Each mean has a false-alarm rate of 6e-5. The planted bug halves the walk's prior scale."""
    draws = summaries(fitted)
    errors = [x.std() / np.sqrt(effective_sample_size(x)) for x in draws]
    right, wrong = (
        np.abs(np.mean(draws, axis=(1, 2)) - exact_moments(scale)) / errors for scale in (0.5, 0.25)
    )
    assert right.max() < 4 < wrong.max()


def test_the_variational_fit_is_near_the_posterior():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The variational fit")
        draws = summaries(small_model(algorithm="fullrank").fit(COUNTS))
    gaps = np.abs(np.mean(draws, axis=(1, 2)) - exact_moments()) / np.std(draws, axis=(1, 2))
    assert gaps.max() < 0.3


def test_another_fit_of_that_shape_compiles_nothing_and_leaves_jax_as_it_was(fitted, caplog):
    with jax.log_compiles():
        again = clone(fitted).fit(COUNTS)
        other = clone(fitted).set_params(seed_prior=laws.Normal(4.0, 4.0))
        other.fit(COUNTS.assign(cases=COUNTS["cases"] + 1))
    assert "Compiling" not in caplog.text
    np.testing.assert_array_equal(again.draws_["seed"], fitted.draws_["seed"])
    assert jax.numpy.zeros(1).dtype == np.float32


def test_chains_run_on_dask_with_the_same_draws(fitted, tmp_path):
    """Dask pickles each task, as loky does. Threads as its workers spare a compilation."""
    distributed = pytest.importorskip("dask.distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **options
        ) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask"),
    ):
        remote = clone(fitted).set_params(n_jobs=-1).fit(COUNTS)
    np.testing.assert_array_equal(remote.draws_["seed"], fitted.draws_["seed"])


def test_results_export_plot_and_save(fitted, tmp_path):
    rates = fitted.reproduction_number()
    assert rates.index.tolist() == list(range(2, 8))
    assert rates.columns.tolist() == ["median", "lower", "upper"]
    assert f"7: {rates['median'][7]:.2f}" in fitted.summary()
    tree = to_datatree(fitted)
    assert not tree["sample_stats"]["diverging"].any()
    means = fitted.sample(quantity="cases mean").to_numpy().T.reshape(4, 500, 8)
    np.testing.assert_allclose(
        tree["log_likelihood"]["X"], stats.poisson.logpmf(COUNTS["cases"], means)
    )
    [ax] = plot_epidemic(fitted, quantity="cases", cumulative=True, n_courses=2)
    assert ax.lines[-1].get_ydata().tolist() == COUNTS["cases"].cumsum().tolist()
    save_model(fitted, tmp_path / "model")
    pd.testing.assert_frame_equal(load_model(tmp_path / "model").predict(), fitted.predict())


def test_forecasts_continue_or_freeze_the_walk_and_are_scored(fitted):
    later = pd.DataFrame({"date": [9, 8], "phase": [2, 1], "cases": [11, np.nan]})
    last = fitted.sample(quantity="R").loc[7]
    frozen, moving = (
        fitted.sample(later, 0, quantity="R", walks=walks) for walks in ("freeze", "continue")
    )
    np.testing.assert_allclose([frozen.loc[9], moving.loc[8]], [last, last])
    steps = np.log(moving.loc[9] / last) / fitted.draws_["R:sd(rw(phase))"].ravel()
    assert stats.kstest(steps, "norm").pvalue > 1e-4 > stats.kstest(1.5 * steps, "norm").pvalue
    draws = fitted.sample(later, 1).loc[9].to_numpy()
    crps = np.abs(draws - 11).mean() - np.abs(draws - draws[:, None]).mean() / 2
    assert fitted.score(later) == pytest.approx(-crps, rel=0.15)
    assert interval_coverage(fitted, later) == 1
    assert interval_coverage(fitted, later.assign(cases=900)) == 0


def test_time_series_split():
    model = small_model(**{k: x for k, x in PRIOR.items() if k != "random_state"})
    scoring = {"crps": neg_crps, "coverage": interval_coverage}
    scores = cross_validate(model, COUNTS, cv=TimeSeriesSplit(2, test_size=1), scoring=scoring)
    assert (scores["test_crps"] < 0).all()
    assert set(scores["test_coverage"]) <= {0, 1}


def test_every_part_of_the_process_against_plain_loops(tmp_path):
    dates = pd.date_range("2021-03-01", periods=21)
    X = pd.DataFrame({"place": ["b"] * 21 + ["a"] * 14, "date": [*dates, *dates[7:]]})
    X = X.assign(x=np.arange(35) % 3, off=0.1, jabs=0.01, visitors=2.0, tests=np.nan)
    X["weekly"] = np.where(X["date"].dt.day_of_week == 6, 5, np.nan)
    X.loc[[23, 24, 30], "tests"] = 2.5
    reproduction = Regression(
        "1 + x + offset(off) + (1 + x | place)",
        link="logit",
        coefficient_prior={"x": shifted_gamma(1 / 6, 1, 0.01)},
        autoscale=True,
    )
    observed = [
        Observed("weekly", {0: 0.2, 2: 0.3}, period=7, ascertainment=Regression(link="probit")),
        Observed("tests", family="log_normal", ascertainment=3, period="since_last"),
    ]
    model = RenewalModel(
        GENERATION,
        reproduction,
        observed,
        group="place",
        seed_days=3,
        imported="visitors",
        population={"a": 900, "b": 5000, "c": 100},
        susceptible=laws.Normal(0.7, 0.3),
        vaccinated="jabs",
        vaccine_effect=0.5,
        **PRIOR,
    ).fit(X.sample(frac=1, random_state=0))
    save_model(model, tmp_path / "model")
    model = load_model(tmp_path / "model")
    draw = {name: x[0, 3] for name, x in model.draws_.items()}
    slope = draw["R:x"] + draw["R:x|place[a]"]
    level = draw["R:Intercept"] + draw["R:Intercept|place[a]"] + 0.1
    share, infections, rates = draw["susceptible[a]"], [], []
    for day, x in enumerate(X["x"][21:]):
        rate = 6 * expit(level + slope * x)
        load = sum(g * infections[day - lag] for lag, g in GENERATION.items() if lag <= day)
        new = 900 * share * -np.expm1(-(draw["seed[a]"] if day < 3 else rate * load) / 900)
        infections, rates = [*infections, new + 2], [*rates, rate * share]
        share = (share - new / 900) * (1 - 0.01 * 0.5)
    daily = np.convolve(infections, [0.2, 0, 0.3])[:14] * stats.norm.cdf(draw["weekly:Intercept"])
    for quantity, expected in [
        ("infections", infections),
        ("R", rates[3:]),
        ("weekly mean", daily.reshape(2, 7).sum(axis=1)),
        ("tests mean", 3 * np.add.reduceat(infections[:10], [0, 3, 4])),
    ]:
        found = model.sample(quantity=quantity).loc["a"]
        np.testing.assert_allclose(found[3], expected)
    assert model.draws_["R:x"].max() <= 0.01 / np.std(X["x"]) + 1e-12
    assert ((model.draws_["susceptible[a]"] > 0) & (model.draws_["susceptible[a]"] < 1)).all()
    elsewhere = model.infections(X[21:].assign(place="c"), cumulative=True)
    assert 28 < elsewhere["upper"].iloc[-1] <= 100 + 28


def test_latent_infections_and_the_priors_have_their_stated_laws():
    """Each test has a false-alarm rate of 1e-4, and must refuse a law that is 15% wider."""
    X = COUNTS.assign(x=1.0, a=np.nan, b=np.nan, c=np.nan)
    observed = [
        Observed(name, ascertainment=Regression("0 + x", coefficient_prior=prior))
        for name, prior in [("a", Lasso()), ("b", ProductNormal()), ("c", Horseshoe(plus=True))]
    ]
    spread = CovariancePrior(2, 0.25)
    model = RenewalModel(
        GENERATION,
        Regression("0 + (1 | phase)", covariance_prior=spread),
        [*observed, Observed("cases", family="quasi_poisson", dispersion_prior=laws.Normal(1, 2))],
        seed_days=2,
        latent="variance",
        **PRIOR | {"n_draws": 20_000},
    ).fit(X)
    draws, rng = {k: x.ravel() for k, x in model.draws_.items()}, np.random.default_rng(0)
    names = "infections", "infectiousness", "R", "cases", "cases mean"
    infections, load, rate, cases, means = (
        model.sample(None, 0, quantity=name).loc[2].to_numpy() for name in names
    )
    mean = rate * load * 0.5
    sd = np.sqrt(mean * draws["infections:dispersion"])
    size = means / draws["cases:dispersion"]
    counts = stats.nbinom(size, size / (size + means))
    slab = 2.5 / np.sqrt(rng.gamma(2, 0.5, 20_000))
    own = 0.01 * np.abs(rng.standard_cauchy((3, 20_000))).prod(axis=0)
    pairs = [
        (stats.truncnorm.cdf(infections, -mean / sd, np.inf, mean, sd), rng.random(20_000)),
        (counts.cdf(cases) - rng.random(20_000) * counts.pmf(cases), rng.random(20_000)),
        (
            draws["cases:dispersion"],
            stats.truncnorm.rvs(-0.5, np.inf, 1, 2, 20_000, random_state=rng),
        ),
        (draws["R:sd(Intercept|phase)"], rng.gamma(2, 0.25, 20_000)),
        (np.abs(draws["b:x"]), np.abs(0.5 * rng.normal(size=(2, 20_000)).prod(axis=0))),
    ]
    for found, expected in pairs:
        right, wrong = (stats.ks_2samp(found, x * expected).pvalue for x in (1, 1.15))
        assert right > 1e-4 > wrong
    heavy = [
        (draws["a:x"], 0.5 * rng.chisquare(1, 20_000) * rng.laplace(size=20_000)),
        (draws["c:x"], rng.normal(size=20_000) * own * slab / np.hypot(own, slab)),
    ]
    for found, expected in heavy:
        right, wrong = (stats.ks_2samp(abs(found), x * abs(expected)).pvalue for x in (1, 1.5))
        assert right > 1e-4 > wrong


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"cases": [4, 6, -9, 7, 1, 1, 1, 1]}, "Row 2 of column 'cases' holds -9.*negative"),
        ({}, {"cases": 1.5}, "needs whole numbers"),
        ({}, {"cases": "many"}, "holds 'many', which is not a finite number"),
        ({}, {"cases": np.nan}, "has no values"),
        ({}, {"date": [0, 1, 2, 2, 4, 5, 6, 7]}, "Row 3 of column 'date'.*repeats.*set group"),
        ({}, {"date": "03/04/2020"}, "not an ISO date"),
        ({"reproduction": "1 + lockdown"}, {}, "no column 'lockdown', which the formula for R"),
        ({"reproduction": "rw(week)"}, {}, "no column 'week'"),
        ({"reproduction": "(1 | region)"}, {}, "no column 'region'"),
        ({"reproduction": "phase"}, {"phase": np.nan}, "needs a value on every date"),
        ({"reproduction": "log(phase)"}, {}, "'log.phase.' is not finite"),
        ({"reproduction": "R ~ phase"}, {}, "right-hand side alone"),
        ({"reproduction": "open(phase)"}, {}, "may hold only columns"),
        ({"reproduction": "I(phase.real)"}, {}, "may hold only columns"),
        ({"reproduction": Regression(coefficient_prior={"x": None})}, {}, "formula lacks"),
        ({"observed": "deaths"}, {}, "no column 'deaths', which the argument observed"),
        ({"observed": Observed("cases", {2: 1})}, {}, "Raise lead_days"),
        ({"observed": Observed("cases", period=7)}, {}, "overlap"),
        ({"seed_prior": stats.expon()}, {}, "continuous NumPyro distribution"),
        ({"susceptible": 0.5}, {}, "need the argument population"),
        ({"seed_days": 8}, {}, "must span more days"),
    ],
)
def test_bad_input_names_its_cause(options, change, message):
    with pytest.raises(ValueError, match=message):
        RenewalModel(GENERATION, **options).fit(COUNTS.assign(**change))


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"date": 7 * COUNTS["date"]}, r"Observed\('cases', period=7\)"),
        ({"seed_days": 1}, {"cases": 5000}, "under way.*seed_days=3"),
        ({"reproduction": "phase"}, {"date": [0, 1, 2, 3, 4, 5, 6, 9]}, "2 dates have no row"),
    ],
)
def test_doubtful_input_gets_a_warning(options, change, message):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises(DataWarning, match=message):
            RenewalModel(GENERATION, **options).fit(COUNTS.assign(**change))


def test_france_gives_the_reference_posterior(shared_file):
    """Each median has a false-alarm rate of 6e-5, and a normal prior for phi would fail by far."""

    def table(name):
        return pd.read_csv(shared_file(f"data/epidemic/europe_{name}.csv"), index_col=0)

    shift = laws.transforms.AffineTransform(10, 1)
    deaths = Observed(
        "deaths",
        table("infection_to_death")["probability"],
        ascertainment=Regression(maximum=0.02),
        dispersion_prior=laws.TransformedDistribution(laws.HalfNormal(5), shift),
    )
    model = RenewalModel(
        table("serial_interval")["probability"],
        Regression("lockdown + public_events", link="logit", maximum=7),
        deaths,
        seed_mean_prior=laws.Exponential(0.02),
        random_state=0,
    ).fit(table("covid").loc["France"])
    reference = json.loads(shared_file("data/epidemic/reference.json").read_text())["france"]
    names = {"R:lockdown": "lockdown", "deaths:dispersion": "phi", "seed mean": "tau"}
    for ours, theirs in (names | {"seed": "seed", "R:Intercept": "intercept"}).items():
        is_below = model.draws_[ours] < reference["parameters"][theirs]["median"]
        assert abs(is_below.mean() - 0.5) < 2 / np.sqrt(effective_sample_size(is_below)) + 0.005
