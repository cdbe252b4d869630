"""RenewalModel: the regression for R of chapters 5 and 6 of Scott's thesis."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from sknetpop._core.base import Estimator
from sknetpop._core.parameters import check_integer, check_n_jobs, check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.report import Report
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, Seed
from sknetpop.epidemic._extra import double_precision, load
from sknetpop.epidemic._posterior import RenewalPosterior
from sknetpop.epidemic._report import describe, diagnose, quantiles
from sknetpop.epidemic._scores import neg_crps
from sknetpop.mcmc._api import check_verbose, stored_diagnostics, warn_of_problems


@stored(
    "renewal_model",
    {
        "posterior": private(record(RenewalPosterior)),
        "draws_": checks.mapping(checks.TEXT, checks.floats("chains", "draws")),
        "diagnostics_": stored_diagnostics(n_divergences=checks.integer()),
    },
)
class RenewalModel(Estimator):
    """Infer the reproduction number R and the infections behind counts of cases or deaths.

    Each day's infections are R times a weighted sum of earlier ones. R follows a regression, by
    default a daily random walk. A prior is any continuous NumPyro distribution, which is truncated
    to the values that its parameter can take. See :doc:`/epidemics`.

    Parameters
    ----------
    generation : dict or Series
        The chance of each lag in days, from 1 on, between an infection and one that it causes.
    reproduction : str or Regression, default="1 + rw()"
        The formula for R.
    observed : str, Observed or list of them, default="cases"
        The series that the model explains.
    date : str, default="date"
        The column of dates, which may be integers such as 20210331, or of whole numbers of days.
        A date with no row is unobserved.
    group : str, optional
        The column that tells separate epidemics apart, such as countries.
    seed_days : int, default=6
        The length of the seeding period. On these first days each group has a constant number of
        infections, and R is not defined.
    lead_days : int, default=0
        How many days before each group's first row the model starts.
    seed_prior : distribution, optional
        The prior for each group's daily seed. By default it is exponential, with a shared mean.
    seed_mean_prior : distribution, optional
        The prior for that mean. The default is Exponential(0.03).
    imported : str, optional
        A column of infections that come from outside on each day. They are part of the infections
        and of the observed counts, and they infect others.
    latent : {"variance", "sd"}, optional
        Let infections vary around the renewal equation's value m, by a normal distribution that is
        truncated at 0. Its variance or its standard deviation is m times a dispersion.
    latent_prior : distribution, optional
        The prior for that dispersion. The default is Normal(10, 5).
    population : float, str, dict or Series, optional
        The size of each group, or a column that holds it. Infections then use up the susceptibles.
    susceptible : float or distribution, default=1.0
        The susceptible share on the first day, or a prior for each group's share.
    vaccinated : str, optional
        A column with the share of the remaining susceptibles who are vaccinated on each day.
    vaccine_effect : float or distribution, default=1.0
        The chance that a vaccination protects, or a prior for each group's chance.
    algorithm : {"nuts", "fullrank", "meanfield", "prior"}, default="nuts"
        The inference method. "nuts" is MCMC, and "fullrank" and "meanfield" are variational
        approximations. "prior" ignores the observed values.
    n_chains : int, default=4
        The number of chains.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=300
        The number of warm-up iterations in each chain, rounded up to a multiple of 30.
    target_accept : float, default=0.95
        The target acceptance rate. A higher value makes NUTS take smaller steps, which diverge less
        often.
    max_tree_depth : int, default=10
        The maximum tree depth of NUTS. An iteration takes fewer than ``2**max_tree_depth`` steps.
    n_jobs : int, optional
        The number of chains that run at once. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.
    verbose : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows it after three seconds, on a terminal or in a
        notebook.

    Attributes
    ----------
    draws_ : dict of ndarray of shape (n_chains, n_draws)
        The draws of each parameter, by names such as "R:Intercept" and "cases:dispersion".
    diagnostics_ : Bunch
        ``r_hat`` and ``ess`` by quantity, ``n_divergences``, ``converged`` and ``problems``.

    See Also
    --------
    Regression : A formula for R, with its link and its priors.
    Observed : A series of counts, with its delay and its noise.
    discretize_delay : Turn a continuous distribution into a ``generation`` or a delay.
    make_epidemic : Simulate an epidemic.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapters 5 and 6.
    """

    def __init__(
        self,
        generation: Any,
        reproduction: Any = "1 + rw()",
        observed: Any = "cases",
        *,
        date: str = "date",
        group: str | None = None,
        seed_days: int = 6,
        lead_days: int = 0,
        seed_prior: Any = None,
        seed_mean_prior: Any = None,
        imported: str | None = None,
        latent: str | None = None,
        latent_prior: Any = None,
        population: Any = None,
        susceptible: Any = 1.0,
        vaccinated: str | None = None,
        vaccine_effect: Any = 1.0,
        algorithm: str = "nuts",
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 300,
        target_accept: float = 0.95,
        max_tree_depth: int = 10,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.generation = generation
        self.reproduction = reproduction
        self.observed = observed
        self.date = date
        self.group = group
        self.seed_days = seed_days
        self.lead_days = lead_days
        self.seed_prior = seed_prior
        self.seed_mean_prior = seed_mean_prior
        self.imported = imported
        self.latent = latent
        self.latent_prior = latent_prior
        self.population = population
        self.susceptible = susceptible
        self.vaccinated = vaccinated
        self.vaccine_effect = vaccine_effect
        self.algorithm = algorithm
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.target_accept = target_accept
        self.max_tree_depth = max_tree_depth
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: pd.DataFrame, y: Any = None) -> "RenewalModel":
        """Draw from the posterior.

        Parameters
        ----------
        X : DataFrame
            A row for each date and group, with the observed series and the covariates.
        y : ignored
            Present for scikit-learn's interface.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_option(self.algorithm, "algorithm", ("nuts", "fullrank", "meanfield", "prior"))
        n_chains = check_integer(self.n_chains, "n_chains")
        n_draws = check_integer(self.n_draws, "n_draws")
        check_integer(self.n_warmup, "n_warmup")
        check_real(self.target_accept, "target_accept", low=0, high=0.9999, strict=True)
        check_integer(self.max_tree_depth, "max_tree_depth", high=20)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)
        generator = make_generator(self.random_state)
        settings = copy.deepcopy(self.get_params(deep=False) | {"random_state": None})
        # The matrices are small, so further BLAS threads would only take cores from the chains.
        with double_precision(), threadpool_limits(1, "blas"):
            specification = load("sknetpop.epidemic._design").Specification(settings, X)
            specification.warn_of_doubts()
            sites, statistics, efficiency = self._draw(specification, generator)
        self._posterior = RenewalPosterior(
            settings=settings,
            rows=specification.rows.reset_index(drop=True),
            n_chains=n_chains,
            n_draws=n_draws,
            seed=int(generator.integers(2**31)),
            sites=sites,
            statistics=statistics,
            is_legacy=False,
        )
        self._posterior.reuse(specification)
        self.draws_ = self._posterior.named_draws()
        self.diagnostics_ = diagnose(self._posterior, self.draws_, efficiency)
        warn_of_problems(self.diagnostics_.problems)
        return self

    def _draw(self, specification: Any, generator: np.random.Generator) -> tuple[Any, Any, float]:
        inference, design = load("sknetpop.epidemic._inference"), specification.design
        count = self.n_chains * self.n_draws
        if self.algorithm == "prior":
            return inference.simulate(design, {}, count, generator).sites, {}, 1.0
        for name, series in design.series.items():
            if not len(series.values):
                raise ValueError(f"The column {name!r} has no values. Try algorithm='prior'.")
        if design.is_seeded.all():
            raise ValueError(f"X must span more days than seed_days={self.seed_days}.")
        target = load("sknetpop.epidemic._geometry").laplace(design)
        if self.algorithm == "nuts":
            sites, statistics = inference.run_nuts(target, self, generator)
            return sites, statistics, 1.0
        is_full = self.algorithm == "fullrank"
        sites, efficiency = inference.run_variational(target, is_full, count, generator)
        return sites, {}, efficiency

    def sample(
        self,
        X: pd.DataFrame | None = None,
        random_state: Seed = None,
        *,
        quantity: str | None = None,
        cumulative: bool = False,
        smooth: int = 1,
        walks: str = "continue",
    ) -> pd.DataFrame:
        """Draw whole courses of an observed series or another quantity, one for each draw.

        Parameters
        ----------
        X : DataFrame, optional
            Rows with later dates or changed covariates, which extend or replace the training rows.
            Its counts are not used. The default is the dates of the fit.
        random_state : int, RandomState or Generator, optional
            The seed of the observations' noise, and of whatever the fit did not cover.
        quantity : str, optional
            The name of an observed series, by default the first. Others are "R", "unadjusted R",
            "R predictor", "infections", "infectiousness" and "susceptible", and the name of a
            series followed by " mean", " ascertainment" or " predictor".
        cumulative : bool, default=False
            Sum each draw from the first day of the fit. Each day counts once, whatever the rows.
        smooth : int, default=1
            Average each draw over this many days around each date.
        walks : {"continue", "freeze"}, default="continue"
            Whether the random walks take further steps after the fit's last period.

        Returns
        -------
        DataFrame
            A row for each date and group, and a column for each draw. The seeding days are left out
            for R.
        """
        check_is_fitted(self)
        generator = make_generator(random_state)
        return self._posterior.sample(X, quantity, cumulative, smooth, walks, generator)

    def predict(
        self,
        X: pd.DataFrame | None = None,
        level: float = 0.9,
        *,
        quantity: str | None = None,
        cumulative: bool = False,
        smooth: int = 1,
        walks: str = "continue",
    ) -> pd.DataFrame:
        """Give fitted counts, a forecast or a counterfactual, with an interval.

        Parameters
        ----------
        X : DataFrame, optional
            Rows with later dates or changed covariates, which extend or replace the training rows.
            Its counts are not used. The default is the dates of the fit.
        level : float, default=0.9
            The probability of the central interval.
        quantity : str, optional
            The name of an observed series, by default the first. Others are "R", "unadjusted R",
            "R predictor", "infections", "infectiousness" and "susceptible", and the name of a
            series followed by " mean", " ascertainment" or " predictor".
        cumulative : bool, default=False
            Sum each draw from the first day of the fit. Each day counts once, whatever the rows.
        smooth : int, default=1
            Average each draw over this many days around each date.
        walks : {"continue", "freeze"}, default="continue"
            Whether the random walks take further steps after the fit's last period.

        Returns
        -------
        DataFrame
            The columns ``median``, ``lower`` and ``upper``, indexed by the group and the date.
        """
        check_is_fitted(self)
        # The seed of the fit makes every call give the same interval.
        generator = np.random.default_rng(self._posterior.seed)
        draws = self._posterior.sample(X, quantity, cumulative, smooth, walks, generator)
        return quantiles(draws, level)

    def reproduction_number(
        self, X: pd.DataFrame | None = None, level: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """Estimate R on each date after the seeding days. The arguments are as in ``predict``."""
        return self.predict(X, level, quantity="R", **options)

    def infections(
        self, X: pd.DataFrame | None = None, level: float = 0.9, **options: Any
    ) -> pd.DataFrame:
        """Estimate the infections on each date. The arguments are as in ``predict``."""
        return self.predict(X, level, quantity="infections", **options)

    def score(self, X: pd.DataFrame, y: Any = None) -> float:
        """Return :func:`neg_crps` for the first observed series. ``y`` is ignored."""
        return neg_crps(self, X)

    def summary(self, level: float = 0.9) -> Report:
        """Return the latest R, the verdict on the fit, and the parameters with intervals."""
        check_is_fitted(self)
        return describe(self, self._posterior, level)

    def _posterior_draws(self) -> dict[str, Any]:
        return self.draws_

    def _sampler_statistics(self) -> dict[str, Any]:
        return self._posterior.statistics

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        shape = self._posterior.n_chains, self._posterior.n_draws, -1
        return self._posterior.fitted.log_likelihoods.reshape(shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.finds = "epidemic"
        return tags

    def _observed_values(self, X: Any, series: str | None) -> pd.Series:
        """Return a series in the rows of X or of the fit, indexed as predictions are."""
        check_is_fitted(self)
        specification = self._posterior.specification
        names = list(specification.observed)
        name = names[0] if series is None else check_option(series, "series", names)
        rows = specification.rows if X is None else specification.read(X, [name])
        return rows[name].set_axis(specification.calendar.index(rows))


def observed_values(model: RenewalModel, X: Any, name: str) -> pd.Series | None:
    """Return the data that a quantity predicts, if it is an observed series."""
    if name not in model._posterior.specification.observed:
        return None
    has_own = X is not None and name in X
    parts = [model._observed_values(rows, name) for rows in ([None, X] if has_own else [None])]
    values = pd.concat(parts).dropna()
    return values[~values.index.duplicated(keep="last")].sort_index()
