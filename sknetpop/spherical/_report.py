"""The text of ``summary()``."""

from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.report import Report, format_observation, paragraph
from sknetpop._core.typing import Observation
from sknetpop.distances._api import (
    N_KICKS,
    distance_matrix,
    sample_frechet_mean,
    search_frechet_mean,
)
from sknetpop.distributions._api import Sampler
from sknetpop.mcmc._api import N_SAMPLES, describe_check, describe_rivals

# The work, in the meter's units of about a nanosecond, for each search and for the check's draws.
_MEDIAN_WORK, _CHECK_WORK = 3e8, 1e9
# The search for the median sees about so many entries, but at least so many observations.
_JUDGES_ENTRIES, _LEAST_JUDGES = 20_000, 100


def summarise(model: Any) -> Report:
    """Return the whole report on a fitted estimator."""
    family = model._family
    if family.is_custom:
        unchecked = "The fit was not checked, which is slow for a callable. Use predictive_check."
        sections = [describe_fit(model, "user's"), describe_convergence(model), [unchecked]]
    else:
        path_metric = family.distance.path_distance.name
        sections = [
            describe_fit(model, f"{'edit' if family.ordered else 'matching'}/{path_metric}"),
            describe_median(model),
            describe_convergence(model),
            describe_check(model, learns_noise=False, draws=_affordable_draws(model)),
        ]
    return Report("\n\n".join("\n".join(lines) for lines in sections))


def _affordable_draws(model: Any) -> list[Observation]:
    family, trace, generator = model._family, model._trace, np.random.default_rng(0)
    chosen = generator.integers(trace.gammas.size, size=N_SAMPLES)
    modes = [trace.modes[k] for k in trace.mode_indices.ravel()[chosen]]
    draws = Sampler(family, generator).draw_within(modes, trace.gammas.ravel()[chosen], _CHECK_WORK)
    return list(map(family.decode, draws))


def describe_median(model: Any) -> list[str]:
    """Return the lines on the Fréchet median, which assumes no model."""
    family, data, counts = model._family, model._data, model._counts
    mode = family.vocabulary.code(model.mode_)
    # Large data are searched on a sample, and the results are then compared on all of them.
    size = max(_LEAST_JUDGES, int(_JUDGES_ENTRIES / data.sizes.mean()))
    judges, weights = data, counts
    if size < len(data):
        weights = np.random.default_rng(0).multinomial(size, counts / counts.sum())
        judges, weights = data.take(np.flatnonzero(weights)), weights[weights > 0].astype(float)
    best = sample_frechet_mean(judges, family.distance, weights=weights, power=1)
    options = weights, family.distance, 1, family.bounds.min_path_length
    candidates = [mode] + [
        search_frechet_mean(
            judges, start, *options, n_kicks, np.random.default_rng(0), max_work=_MEDIAN_WORK
        )
        for start, n_kicks in [(mode, 0), (judges.take([best]).to_coded()[0], N_KICKS)]
    ]
    means = distance_matrix(Encoded.from_coded(candidates), data, family.distance) @ counts
    means /= counts.sum()
    if means.argmin() == 0:
        return [f"Fréchet median: the same as the mode (mean distance to the data {means[0]:.2f})"]
    return [
        f"Fréchet median (mean distance to the data {means.min():.2f}, and the mode's "
        f"{means[0]:.2f}):",
        *format_observation(family.decode(candidates[means.argmin()]), family.ordered),
    ]


def describe_fit(model: Any, distance_name: str) -> list[str]:
    """Return the lines on the posterior of a fitted estimator."""
    ordered = model._family.ordered
    draws = model.gamma_draws_
    low, high = np.quantile(draws, [0.025, 0.975])
    gamma = f"gamma: {model.gamma_:.3f}"
    if np.ptp(draws):
        gamma += f" (sd {draws.std():.3f}, 95% interval {low:.3f} to {high:.3f})"
    else:
        gamma += " (the same in every draw)"
    return [
        f"{'SIS' if ordered else 'SIM'} model of {model.n_observations_:,} observations on "
        f"{len(model.vertices_):,} vertices, with the {distance_name} distance",
        f"Sample space: up to {model.max_paths_} paths of {model.min_path_length} to "
        f"{model.max_path_length_} entries",
        "",
        f"Mode (posterior probability {model.mode_probability_:.2f}):",
        *format_observation(model.mode_, ordered),
        *describe_rivals(model, model.mode_, ordered),
        "",
        gamma,
        *(line for caveat in model._caveats() for line in paragraph(f"- {caveat}")),
    ]


def describe_convergence(model: Any) -> list[str]:
    """Return the lines on the chains of a fitted estimator."""
    found = model.diagnostics_
    n_chains, n_draws = model.gamma_draws_.shape
    rates = ", ".join(f"{move} {rate:.1%}" for move, rate in found.acceptance_rates.items())
    lines = [
        f"Diagnostics ({n_chains} x {n_draws:,} draws):",
        f"  gamma: R-hat {found.gamma_r_hat:.3f}, ESS {found.gamma_ess:,.0f}",
        f"  mode: R-hat {found.mode_r_hat:.3f}, ESS {found.mode_ess:,.0f}, agreement between "
        f"chains {found.mode_agreement:.2f}, {found.n_distinct_modes:,} distinct",
        *paragraph(f"  acceptance: {rates or 'no move was possible'}"),
    ]
    if not np.isnan(found.log_partition_error):
        lines.append(f"  standard error of log Z: {found.log_partition_error:.2g}")
    lines.append(
        "The chains have converged." if found.converged else "The chains have NOT converged."
    )
    return lines + [line for problem in found.problems for line in paragraph(f"- {problem}")]
