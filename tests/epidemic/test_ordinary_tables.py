"""Tables as users bring them are read as they were meant, or else get an error or a warning.

Most tests read the model's specification, which needs no compiling.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sknetpop.diagnostics import to_datatree
from sknetpop.epidemic import Observed, RenewalModel, discretize_delay, make_epidemic
from sknetpop.io import DataWarning
from sknetpop.persistence import load_model, save_model

laws = pytest.importorskip("numpyro.distributions", reason="sknetpop[epidemic] is not installed")

from sknetpop.epidemic._design import Specification  # noqa: E402
from sknetpop.epidemic._extra import double_precision  # noqa: E402
from sknetpop.epidemic._matrices import Matrix  # noqa: E402

GENERATION = {1: 0.25, 2: 0.5, 3: 0.25}
PRIOR = {"algorithm": "prior", "n_chains": 1, "n_draws": 20, "random_state": 0}


def days(start, n, **columns):
    return pd.DataFrame({"date": pd.date_range(start, periods=n), "cases": 5} | columns)


def specify(X, reproduction="1", observed="cases", **options):
    settings = RenewalModel(GENERATION, reproduction, observed, **options).get_params(deep=False)
    with double_precision():
        return Specification(settings, X)


def doubts_of(X, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        specify(X, *arguments, **options).warn_of_doubts()
    return " ".join(str(x.message) for x in caught)


def steps_of(X, formula, **options):
    """Return the number of steps that the walk has taken on each date."""
    model = specify(X, formula, **options)
    [walk] = model.regressions["R"].formula.walks
    steps = walk.periods.steps(model.calendar, np.zeros(len(model.calendar.table), int))
    return pd.Series(steps, model.calendar.table["date"]).sort_index()


@pytest.mark.parametrize("spelling", ["%V", "week %V", "%G-W%V", "%B", "%m"])
@pytest.mark.parametrize("n_days", [126, 800])
def test_a_walk_follows_the_dates(spelling, n_days):
    X = days("2021-11-01", n_days)
    X["period"] = X["date"].dt.strftime(spelling)
    expected = (X["period"] != X["period"].shift()).cumsum()
    if spelling in ("%V", "%m"):
        X["period"] = X["period"].astype(int)
    shuffled = X.sample(frac=1, random_state=0)
    np.testing.assert_array_equal(steps_of(shuffled, "rw(period)"), expected)


def test_a_shared_walk_follows_the_dates_whichever_group_comes_first():
    X = pd.concat([days("2021-03-15", 14, place="a"), days("2021-03-01", 28, place="b")])
    X["period"] = X["date"].dt.strftime("%G-W%V")
    steps = steps_of(X, "rw(period)", group="place")
    np.testing.assert_array_equal(steps, 1 + (steps.index - steps.index[0]).days // 7)


def test_compact_dates_are_dates_and_ambiguous_ones_are_refused():
    X = days("2021-03-10", 42)
    compact = X.assign(date=X["date"].dt.strftime("%Y%m%d").astype(int))
    assert specify(compact).calendar.table["date"].tolist() == X["date"].tolist()
    for spelling, meaning in {"%y%m%d": "210331", "%Y%j": "days of a year"}.items():
        with pytest.raises(ValueError, match=meaning):
            specify(X.assign(date=X["date"].dt.strftime(spelling).astype(int)))
    with pytest.raises(ValueError, match="months or weeks"):
        specify(X[:4].assign(date=[202111, 202112, 202201, 202202]))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x**2)", [0, 1, 9]),
        ("I(x**40)", [0, 1, 3.0**40]),
        ("I(x**-0 + 2**-1)", [1.5, 1.5, 1.5]),
        ("I(f + g)", [2, 1, 0]),
        ("I(f ^ g)", [0, 1, 0]),
        ("log(`a b` + 1)", np.log([2, 3, 4])),
    ],
)
def test_arithmetic_is_that_of_real_numbers(term, expected):
    table = pd.DataFrame({"x": [0, 1, 3], "a b": [1, 2, 3]})
    table = table.assign(f=[True, True, False], g=[True, False, False])
    np.testing.assert_allclose(Matrix(f"0 + {term}", False)(table).squeeze(), expected)


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64"])
def test_a_caret_is_not_taken_for_an_exclusive_or(dtype):
    with pytest.raises(ValueError, match=r"For a power, write x\*\*2"):
        specify(days("2021-03-01", 14, x=pd.array(np.arange(14), dtype)), "I(x^2)")


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
def test_text_is_a_category(dtype):
    table = pd.DataFrame({"tier": pd.Series(["a", "b", "a"], dtype=dtype)})
    assert Matrix("1 + tier", False)(table).to_numpy().tolist() == [[1, 0], [1, 1], [1, 0]]


WEEKLY = np.where(np.arange(70) % 7 == 6, 40, 0)
DOUBTFUL = {
    "start with zeros": (days("2021-03-01", 70, cases=np.r_[np.zeros(40), np.full(30, 5)]), {}),
    "0 on the days that had no report.*period=7": (days("2021-03-01", 70, cases=WEEKLY), {}),
    "no row for 3 dates": (days("2021-03-01", 30).drop([11, 20, 21]), {}),
    "never fall": (
        days("2021-03-01", 210, cases=np.arange(210))[6::7],
        {"observed": Observed("cases", period=7)},
    ),
    "period='since_last'": (days("2021-01-01", 200).query("date.dt.is_month_end"), {}),
    "first value of 'cases' is taken to sum 3. days": (
        days("2021-01-01", 200).query("date.dt.is_month_end"),
        {"observed": Observed("cases", period="since_last")},
    ),
    "dated the first of a month": (
        days("2021-01-01", 200).query("date.dt.is_month_start"),
        {"observed": Observed("cases", period="since_last")},
    ),
    "returns to earlier values": (
        days("2021-03-01", 30, tier=np.arange(30) // 5 % 2),
        {"reproduction": "rw(tier)"},
    ),
    "numbers as text": (
        days("2021-03-01", 30, x=list("123") * 10),
        {"reproduction": "x"},
    ),
}


@pytest.mark.parametrize("message", DOUBTFUL)
def test_a_doubtful_table_gets_a_warning(message):
    X, options = DOUBTFUL[message]
    with pytest.warns(DataWarning) as caught:
        specify(X, **options).warn_of_doubts()
    assert any(pd.Series([str(x.message) for x in caught]).str.contains(message))


@pytest.mark.parametrize(("rate", "seed"), [(0.8, 15), (1.0, 1), (1.1, 2), (1.3, 5)])
def test_simulated_daily_counts_get_no_warning(rate, seed):
    for k in range(5):
        X = make_epidemic(GENERATION, np.full(50, rate), seed=seed, random_state=k)
        assert doubts_of(X) == ""


@pytest.fixture(scope="module")
def weekly():
    """Two places with weekly totals, of which one starts later and has a shorter walk."""
    X = pd.concat(
        [days("2021-03-01", 42, place="long"), days("2021-03-22", 21, place="short/late")]
    )
    X["cases"] = np.where(X["date"].dt.day_of_week == 6, 50, np.nan)
    X["closed"] = X["date"] > "2021-04-01"
    X["x"] = pd.array(np.arange(63) % 4, "Int64")
    X["z"] = pd.array(np.sin(np.arange(63)), "Float64")
    model = RenewalModel(
        GENERATION,
        "1 + closed + x + z + rw(by=place)",
        Observed("cases", period=7),
        group="place",
        population=1e5,
        susceptible=laws.Normal(0.7, 3.5),
        **PRIOR,
    )
    return model.fit(X), X


def test_cumulative_totals_count_each_day_once(weekly):
    model, X = weekly
    for rows in (X, X.dropna(), X[-1:]):
        found = model.sample(rows, 0, quantity="cases mean", cumulative=True)
        np.testing.assert_allclose(
            found, model.sample(rows, 0, quantity="infections", cumulative=True)
        )


def test_a_frozen_walk_stays_put_in_every_group(weekly):
    model, X = weekly
    for place in ("long", "short/late"):
        future = days(X["date"].max(), 15, place=place, closed=True, x=2, z=0.0)[1:]
        last = X[X["place"] == place][-1:].assign(x=2, z=0.0)
        draws = model.sample(pd.concat([last, future]), 0, quantity="R predictor", walks="freeze")
        np.testing.assert_allclose(draws.diff()[1:], 0, atol=1e-12)


def test_a_flag_can_be_given_as_a_fraction(weekly):
    model, X = weekly
    off, half, on = (
        model.sample(X.assign(closed=x), 0, quantity="R predictor") for x in (False, 0.5, True)
    )
    np.testing.assert_allclose(half, (off + on) / 2)


def test_a_slash_in_a_name_can_be_exported(weekly):
    pytest.importorskip("xarray")
    names = to_datatree(weekly[0])["posterior"].data_vars
    assert len(names) == len(weekly[0].draws_)
    assert any("short\N{DIVISION SIGN}late" in name for name in names)


def test_a_wide_prior_is_truncated(weekly):
    shares = np.array([draws for name, draws in weekly[0].draws_.items() if "susceptible" in name])
    assert 0 < shares.min() < 0.5 < shares.max() < 1


def test_nullable_and_arrow_columns_answer_alike_after_loading(weekly, tmp_path):
    model, X = weekly
    pytest.importorskip("pyarrow")
    expected = model.sample(quantity="R predictor")
    for rows in (X, X.convert_dtypes(dtype_backend="pyarrow")):
        save_model(model.fit(rows), tmp_path / "model")
        found = load_model(tmp_path / "model").sample(quantity="R predictor")
        np.testing.assert_allclose(found, expected)


def test_a_model_that_an_earlier_release_misread_answers_as_it_did_and_says_so():
    """It has nullable and Arrow columns, the term I(x^2), and a walk over New Year."""
    folder = Path(__file__).parent / "saved_by_f840ff3"
    with pytest.warns(DataWarning, match="Fit it again"):
        model = load_model(folder / "misread.sknetpop")
    expected = json.loads((folder / "misread.json").read_text())
    np.testing.assert_allclose(model.sample(quantity="R predictor"), expected, atol=1e-9)


def test_a_discrete_delay_keeps_its_probabilities():
    cases = [(stats.poisson(4), stats.poisson(4).pmf)]
    if hasattr(stats, "Binomial"):
        cases.append((stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3).pmf))
    for law, pmf in cases:
        delay = discretize_delay(law)
        np.testing.assert_allclose(delay, pmf(delay.index), atol=1e-3)
