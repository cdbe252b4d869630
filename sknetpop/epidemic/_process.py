"""The model in JAX: its parameters, the infections that follow from them, and the observations.

Arrays have an axis of groups and one of days. A design is a tree of arrays and priors, so another
design of the same shape reuses the compiled code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import special
from numpyro import distributions as laws

from sknetpop.epidemic._families import FAMILIES
from sknetpop.epidemic._priors import CovariancePrior, Horseshoe, Lasso
from sknetpop.epidemic._sites import POSITIVE, SHARE, Draw, EffectScale, Point

BOUNDED_LINKS: dict[str, Callable[[Any], Any]] = {
    "logit": jax.nn.sigmoid,
    "probit": special.ndtr,
    "cauchit": lambda x: 0.5 + jnp.arctan(x) / jnp.pi,
    "cloglog": lambda x: -jnp.expm1(-jnp.exp(x)),
}
LINKS = {"log": jnp.exp, "identity": lambda x: jnp.maximum(x, 0)} | BOUNDED_LINKS
# These keep logs and sums finite, far outside anything that data can show.
_FLOOR, _CEILING = 1e-15, 1e30
Values = dict[str, Any]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Fixed:
    """A setting that shapes the compiled code."""

    value: Any


class Varying(NamedTuple):
    covariates: Any
    levels: Any
    #: The number of levels, and whether the effects are correlated.
    layout: Fixed


class RandomWalk(NamedTuple):
    walks: Any
    steps: Any
    shape: Fixed
    prior: Any


class Predictor(NamedTuple):
    link: Fixed
    maximum: Any
    offset: Any
    intercept_prior: Any
    covariates: Any
    #: One prior for all, a list with one for each, or a fixed shrinkage prior.
    coefficient_prior: Any
    varying: dict[str, Varying]
    covariance_prior: Fixed
    walks: dict[str, RandomWalk]


class Series(NamedTuple):
    family: Fixed
    #: The weight of an infection on one day for the count of another.
    delays: Any
    dispersion_prior: Any
    values: Any = None
    #: The value to which each day adds. Days that add to none point past the last.
    slots: Any = None


class Design(NamedTuple):
    """``predictors`` has one for "R", and one for each series. A part that is None is absent."""

    generation: Any
    is_seeded: Any
    predictors: dict[str, Predictor]
    series: dict[str, Series]
    seed_prior: Any
    seed_mean_prior: Any
    imported: Any
    latent: Fixed
    latent_prior: Any
    population: Any
    susceptible: Any
    vaccinated: Any
    vaccine_effect: Any


def parameters(
    source: Point | Draw, design: Design
) -> tuple[Values, Values, dict[str, EffectScale]]:
    """Return the plain parameters, the normal effects, and the spreads of those."""
    values: Values = {}
    spreads: dict[str, EffectScale] = {}
    groups = design.imported.shape[:1]
    for name, predictor in design.predictors.items():
        _regression_parameters(source, name, predictor, values, spreads)
    seed_prior = design.seed_prior
    if seed_prior is None:
        values["seed mean"] = source.draw("seed mean", design.seed_mean_prior, (), POSITIVE, True)
        seed_prior = laws.Exponential(1 / values["seed mean"])
    values["log seed"] = jnp.log(source.draw("seed", seed_prior, groups, POSITIVE, True))
    # The logs of the observations are nearly linear in the logs of the seed and of this share.
    if isinstance(design.susceptible, laws.Distribution):
        share = source.draw("susceptible", design.susceptible, groups, SHARE)
        values["log susceptible"] = jnp.log(share)
    if isinstance(design.vaccine_effect, laws.Distribution):
        effect = source.draw("vaccine effect", design.vaccine_effect, groups, SHARE)
        values["vaccine effect"] = effect
    priors = {name: series.dispersion_prior for name, series in design.series.items()}
    for name, prior in (priors | {"infections": design.latent_prior}).items():
        if prior is not None:
            values[f"{name}:dispersion"] = source.draw(f"{name}:dispersion", prior, (), POSITIVE)
    if design.latent.value:
        spreads["infections:noise"] = EffectScale(
            design.imported.shape, _noise_scale(values, design)
        )
    return values, source.effects(spreads, values), spreads


def _noise_scale(values: Values, design: Design) -> Any:
    return values["infections:dispersion"] ** (0.5 if design.latent.value == "variance" else 1)


def _regression_parameters(
    source: Point | Draw,
    name: str,
    predictor: Predictor,
    values: Values,
    spreads: dict[str, EffectScale],
) -> None:
    if predictor.intercept_prior is not None:
        values[f"{name}:Intercept"] = source.draw(f"{name}:Intercept", predictor.intercept_prior)
    key, prior = f"{name}:coefficients", predictor.coefficient_prior
    shape = predictor.covariates.shape[2:]
    if isinstance(prior, Fixed):
        spreads[key] = EffectScale(shape, _shrinkage_scales(source, key, prior.value, shape))
    elif isinstance(prior, list):
        values[key] = jnp.stack([source.draw(f"{key} {k}", x) for k, x in enumerate(prior)])
    elif prior is not None:
        values[key] = source.draw(key, prior, shape)
    for key, term in predictor.varying.items():
        n_levels, is_correlated = term.layout.value
        size = term.covariates.shape[2]
        scale, root = _covariance(
            source, key, predictor.covariance_prior.value, size, is_correlated
        )
        values[f"{key} sd"], spreads[key] = scale, EffectScale((n_levels, size), scale, root)
        if root is not None:
            values[f"{key} correlation"] = (root @ root.T)[jnp.tril_indices(size, -1)]
    for key, walk in predictor.walks.items():
        values[f"{key} sd"] = source.draw(f"{key} sd", walk.prior, walk.shape.value[:1], POSITIVE)
        spreads[key] = EffectScale(walk.shape.value, values[f"{key} sd"][:, None])


def _covariance(
    source: Point | Draw, key: str, prior: CovariancePrior, size: int, is_correlated: bool
) -> tuple[Any, Any]:
    law = laws.Gamma(jnp.asarray(prior.shape), 1 / jnp.asarray(prior.scale))
    if size == 1 or not is_correlated:
        return source.draw(f"{key} sd", law, (size,)), None
    shares = laws.Dirichlet(jnp.full(size, float(prior.concentration)))
    scale = source.draw(f"{key} size", law) * jnp.sqrt(
        size * source.draw(f"{key} shares", shares, (size,))
    )
    roots = laws.LKJCholesky(size, float(prior.regularization))
    return scale, source.draw(f"{key} root", roots, (size, size))


def _shrinkage_scales(source: Point | Draw, key: str, prior: Any, shape: Any) -> Any:
    """Each shrinkage prior is a normal law with a random standard deviation."""
    if isinstance(prior, Lasso):
        shared = source.draw(f"{key} shared", laws.Chi2(float(prior.df)))
        own = source.draw(f"{key} own", laws.Exponential(0.5), shape)
        return prior.scale * shared * jnp.sqrt(own)
    if not isinstance(prior, Horseshoe):
        own = source.draw(f"{key} own", laws.HalfNormal(1.0), (prior.n_factors - 1, *shape))
        return prior.scale * own.prod(axis=0)
    shared = source.draw(f"{key} shared", laws.HalfCauchy(1.0), by_log=True)
    own = source.draw(
        f"{key} own", laws.StudentT(float(prior.df)), (1 + prior.plus, *shape), POSITIVE, True
    )
    precision = source.draw(f"{key} slab", laws.Gamma(prior.slab_df / 2, prior.slab_df / 2))
    scales = prior.global_scale * shared * own.prod(axis=0)
    return scales / jnp.sqrt(1 + precision * (scales / prior.slab_scale) ** 2)


def _linear_predictor(name: str, predictor: Predictor, values: Values) -> Any:
    total = predictor.offset + values.get(f"{name}:Intercept", 0)
    if predictor.coefficient_prior is not None:
        total += predictor.covariates @ values[f"{name}:coefficients"]
    for key, term in predictor.varying.items():
        total += (term.covariates * values[key][term.levels]).sum(axis=2)
    for key, walk in predictor.walks.items():
        total += jnp.pad(values[key].cumsum(axis=1), ((0, 0), (1, 0)))[walk.walks, walk.steps]
    return total


def _infect(design: Design, values: Values, rates: Any) -> tuple[Any, Any, Any]:
    """Return each day's infections, their load from earlier ones, and the susceptible share."""
    seeds = jnp.exp(values["log seed"])[:, None] * design.is_seeded
    effect = jnp.asarray(values.get("vaccine effect", design.vaccine_effect))[..., None]
    noise = values.get("infections:noise")

    def advance(state: Any, today: Any) -> tuple[Any, Any]:
        (recent, share), (rate, seed, imported, protected, shock) = state, today
        load = recent @ design.generation
        new = jnp.minimum(rate * load, _CEILING)
        if shock is not None:
            new = _scatter(new, shock, _noise_scale(values, design), design.latent.value)
        new, later = new + seed, share
        if design.population is not None:
            taken = -share * jnp.expm1(-new / design.population)
            new, later = taken * design.population, (share - taken) * (1 - protected)
        new += imported
        return (jnp.hstack([new[:, None], recent[:, :-1]]), later), (new, load, share)

    days = rates * ~design.is_seeded, seeds, design.imported, design.vaccinated * effect, noise
    is_known = "log susceptible" not in values
    share = design.susceptible if is_known else jnp.exp(values["log susceptible"])
    start = jnp.zeros((len(rates), len(design.generation))), share * jnp.ones(len(rates))
    results = jax.lax.scan(advance, start, jax.tree.map(jnp.transpose, days))[1]
    return jax.tree.map(jnp.transpose, results)


def _scatter(mean: Any, shock: Any, scale: Any, kind: str) -> Any:
    """Turn a normal shock into a draw of a normal law around the mean, cut at 0."""
    mean = mean + _FLOOR
    sd = scale * (jnp.sqrt(mean) if kind == "variance" else mean)
    above = special.ndtr(mean / sd) * special.ndtr(-shock / scale)
    return jnp.maximum(mean - sd * special.ndtri(jnp.clip(above, 1e-300, 1 - 1e-15)), 0)


def trajectories(design: Design, values: Values) -> Values:
    """Return every daily quantity, by the name under which users ask for it."""
    found = {}
    for name, predictor in design.predictors.items():
        found[f"{name} predictor"] = linear = _linear_predictor(name, predictor, values)
        rate = predictor.maximum * LINKS[predictor.link.value](linear)
        found["unadjusted R" if name == "R" else f"{name} ascertainment"] = rate
    infections, load, share = _infect(design, values, found["unadjusted R"])
    for name, series in design.series.items():
        found[f"{name} mean"] = (
            found[f"{name} ascertainment"] * (infections @ series.delays) + _FLOOR
        )
    return found | {
        "R": found["unadjusted R"] * share,
        "infections": infections,
        "infectiousness": load / design.generation.max(),
        "susceptible": share,
    }


def means(design: Design, values: Values) -> Values:
    """Return the mean of each observed value."""
    daily = trajectories(design, values)
    return {
        name: jax.ops.segment_sum(daily[f"{name} mean"].ravel(), x.slots.ravel(), len(x.values))
        for name, x in design.series.items()
    }


def log_likelihoods(design: Design, values: Values) -> Any:
    return jnp.concatenate(
        [
            FAMILIES[x.family.value].log_density(x.values, mean, values.get(f"{name}:dispersion"))
            for name, mean in means(design, values).items()
            for x in [design.series[name]]
        ]
    )
