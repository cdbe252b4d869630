"""The text of ``summary()``."""

from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.notices import counted
from sknetpop._core.report import Report, format_observation, paragraph
from sknetpop._core.typing import Observation
from sknetpop.distances._api import (
    N_KICKS,
    distance_matrix,
    sample_frechet_mean,
    search_frechet_mean,
)
from sknetpop.distributions._api import ObservationSampler
from sknetpop.mcmc._api import (
    N_SAMPLES,
    PredictiveCheck,
    describe_check,
    describe_rivals,
    describe_verdict,
    summary_check,
)

# The work, in the meter's units of about a nanosecond, for each search and for the check's draws.
_MEDIAN_WORK, _CHECK_WORK = 3e8, 1e9
_TRIAL_SHARE = 0.05
# The search for the median sees about so many entries, but at least so many observations.
_JUDGES_ENTRIES, _LEAST_JUDGES = 20_000, 100


def summarise(model: Any) -> Report:
    """Lead with the answer and the verdict, and end with the details of the chains."""
    family = model._family
    if family.is_custom:
        check = ["The fit was not checked, as a callable distance is slow. Use predictive_check."]
        name, meaning, median = "user's", [], []
    else:
        found = summary_check(model)
        name = f"{'edit' if family.ordered else 'matching'}/{family.distance.path_distance.name}"
        check, meaning = describe_check(model, found, False), _explain_gamma(model, found)
        median = describe_median(model)
    sections = [
        _describe_mode(model),
        [*check, *describe_verdict(model.diagnostics_)],
        [
            _describe_gamma(model),
            *meaning,
            *(x for c in model._caveats() for x in paragraph(f"- {c}")),
        ],
        median,
        _describe_details(model, name),
    ]
    return Report("\n\n".join("\n".join(lines) for lines in sections if lines))


def limited_draws(model: Any) -> list[Observation] | None:
    """Return as many draws as the summary can afford, or None if a trial shows that all are."""
    if len(_draw_within(model, _TRIAL_SHARE)) == int(_TRIAL_SHARE * N_SAMPLES):
        return None
    return _draw_within(model, 1)


def _draw_within(model: Any, share: float) -> list[Observation]:
    family, trace, generator = model._family, model._trace, np.random.default_rng(0)
    chosen = generator.integers(trace.gammas.size, size=int(share * N_SAMPLES))
    modes = [trace.modes[k] for k in trace.mode_indices.ravel()[chosen]]
    gammas, work = trace.gammas.ravel()[chosen], share * _CHECK_WORK
    return list(
        map(family.decode, ObservationSampler(family, generator).draw_within(modes, gammas, work))
    )


def describe_median(model: Any) -> list[str]:
    """Return the lines on the Fréchet median, if it is nearer to the data than the mode is."""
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
        return []
    return [
        f"Fréchet median (mean distance to the data {means.min():.2f}, and the mode's "
        f"{means[0]:.2f}):",
        *format_observation(family.decode(candidates[means.argmin()]), family.ordered),
    ]


def _describe_mode(model: Any) -> list[str]:
    ordered = model._family.ordered
    gaps = []
    if model._n_gaps:
        gaps = paragraph(
            f"The chains drew the labels of {counted(model._n_gaps, 'gap')}. The distances and "
            "the check below use one such draw."
        )
    return [
        f"{'SIS' if ordered else 'SIM'} model of {model.n_observations_:,} observations on "
        f"{len(model.vertices_):,} vertices",
        *gaps,
        "",
        f"The mode, or typical observation (posterior probability {model.mode_probability_:.2f}):",
        *format_observation(model.mode_, ordered),
        *describe_rivals(model, model.mode_, ordered),
    ]


def _describe_gamma(model: Any) -> str:
    draws = model.gamma_draws_
    if not np.ptp(draws):
        return f"gamma: {model.gamma_:.3f} (the same in every draw)"
    low, high = np.quantile(draws, [0.025, 0.975])
    return f"gamma: {model.gamma_:.3f} (sd {draws.std():.3f}, 95% interval {low:.3f} to {high:.3f})"


def _explain_gamma(model: Any, check: PredictiveCheck | None) -> list[str]:
    family = model._family
    mode = Encoded.from_coded([family.vocabulary.code(model.mode_)])
    seen = np.average(distance_matrix(mode, model._data, family.distance)[0], weights=model._counts)
    text = (
        "A higher gamma means that observations keep closer to the mode. On average, these differ "
        f"by {seen:.1f} lost or added entries from the mode's {len(mode.entries):,}."
    )
    if check is not None:
        expected = check.table["expected"]["distance to the mode"]
        text += f" At this gamma the model expects {expected:.1f}."
    return paragraph(text)


def _describe_details(model: Any, distance_name: str) -> list[str]:
    found, (n_chains, n_draws) = model.diagnostics_, model.gamma_draws_.shape
    mode = "every draw is the same"
    if found.n_distinct_modes > 1:
        mode = (
            f"R-hat {found.mode_r_hat:.3f}, ESS {found.mode_ess:,.0f}, agreement between chains "
            f"{found.mode_agreement:.2f}, {found.n_distinct_modes:,} distinct"
        )
    lines = [
        f"Details ({n_chains} x {n_draws:,} draws, with the {distance_name} distance):",
        f"  sample space: up to {model.max_paths_} paths of {model.min_path_length} to "
        f"{model.max_path_length_} entries",
        f"  gamma: R-hat {found.gamma_r_hat:.3f}, ESS {found.gamma_ess:,.0f}",
        f"  mode: {mode}",
    ]
    if found.log_partition_error > 0:
        lines.append(f"  standard error of log Z: {found.log_partition_error:.2g}")
    return lines
