"""The worked examples of Scott's thesis, with every prior stated in full."""

import numpy as np
import pandas as pd
from _common import real_file
from numpyro import distributions as laws

from sknetpop.epidemic import CovariancePrior, Observed, Regression, RenewalModel, shifted_gamma

MEASURES = "public_events schools_universities self_isolating_if_ill social_distancing_encouraged"
MEASURES += " lockdown"
ENGLAND = 56_286_961


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(real_file(f"epidemic/{name}.csv"))


def delay(name: str) -> pd.Series:
    return table(name).set_index("lag")["probability"]


def above(least: float, scale: float) -> laws.Distribution:
    """The thesis writes Normal(least, scale) for a dispersion, and its software takes this law."""
    shift = laws.transforms.AffineTransform(least, 1.0)
    return laws.TransformedDistribution(laws.HalfNormal(scale), shift)


def deaths() -> Observed:
    fatality, lags = Regression("1", maximum=0.02), delay("europe_infection_to_death")
    return Observed("deaths", lags, ascertainment=fatality, dispersion_prior=above(10.0, 5.0))


def influenza(extra_lag: int = 1) -> tuple[RenewalModel, pd.DataFrame]:
    """The thesis reads the generation time one day too long."""
    model = RenewalModel(
        delay("flu1918_serial_interval").rename(lambda lag: lag + extra_lag),
        Regression(
            "1 + rw()",
            intercept_prior=laws.Normal(np.log(2), 0.2),
            walk_prior=laws.HalfNormal(0.01),
        ),
        Observed("cases", dict.fromkeys(range(1, 5), 0.25), dispersion_prior=above(10.0, 5.0)),
        lead_days=1,
    )
    return model, table("flu1918_incidence").eval("date = day + 1")


def france() -> tuple[RenewalModel, pd.DataFrame]:
    model = RenewalModel(
        delay("europe_serial_interval"),
        Regression("1 + lockdown + public_events", link="logit", maximum=7),
        deaths(),
        seed_mean_prior=laws.Exponential(0.02),
    )
    return model, table("europe_covid").query("country == 'France'")


def europe(end: str = "2020-05-04") -> tuple[RenewalModel, pd.DataFrame]:
    rows = table("europe_covid2").astype({"date": "datetime64[s]"})
    is_under_way = rows.groupby("country")["deaths"].cumsum() > 10
    starts = rows[is_under_way].groupby("country")["date"].min() - pd.Timedelta(days=29)
    measures = " + ".join(MEASURES.split())
    reproduction = Regression(
        f"0 + {measures} + (1 + {measures} || country)",
        link="logit",
        maximum=6.5,
        coefficient_prior=shifted_gamma(1 / 6, 1, np.log(1.05) / 6),
        covariance_prior=CovariancePrior(shape=[2] + [0.5] * 5, scale=0.25),
    )
    model = RenewalModel(delay("europe_serial_interval"), reproduction, deaths(), group="country")
    return model, rows[rows["date"].between(rows["country"].map(starts), pd.Timestamp(end))]


def england() -> tuple[RenewalModel, pd.DataFrame]:
    rows = table("england_cases").tail(60).merge(table("england_ons_positivity"), how="left")
    walk = {"walk_prior": laws.HalfNormal(0.05)}
    ascertainment = Regression(
        "1 + weekday(date) + rw(day)",
        intercept_prior=laws.Normal(0, 1.5),
        coefficient_prior=laws.Normal(0, 0.5),
        **walk,
    )
    cases = Observed(
        "cases",
        dict.fromkeys(range(4, 11), 1 / 7),
        ascertainment=ascertainment,
        family="quasi_poisson",
        dispersion_prior=above(10.0, 5.0),
    )
    positivity = Observed(
        "positivity_percent",
        dict.fromkeys(range(4, 18), 100 / ENGLAND),
        family="normal",
        dispersion_prior=above(0.01, 0.0025),
    )
    model = RenewalModel(
        delay("europe_serial_interval"),
        Regression("1 + rw()", link="logit", maximum=7, intercept_prior=laws.Normal(-1, 1), **walk),
        [cases, positivity],
        seed_days=20,
        lead_days=20,
        seed_prior=laws.Normal(15_000, 2000),
        population=ENGLAND,
        susceptible=laws.Normal(0.49, 0.1),
    )
    return model, rows.eval("day = date")  # The days before the first row share its day.
