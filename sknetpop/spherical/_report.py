"""The text of ``summary()`` for SISEstimator and SIMEstimator, which are the ``model`` here.

Anything random in it has a fixed seed and a fixed budget of work, so one fit gives one summary.
"""

from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.notices import counted
from sknetpop._core.report import Report, format_observation, paragraph
from sknetpop._core.typing import Coded, FloatArray, Observation
from sknetpop.distances._api import (
    N_KICKS,
    distance_matrix,
    sample_frechet_mean,
    search_frechet_mean,
)
from sknetpop.distributions._api import ObservationSampler
from sknetpop.mcmc._api import (
    N_SAMPLES,
    CheckAdvice,
    PredictiveCheck,
    Suggestion,
    describe_check,
    describe_rivals,
    describe_verdict,
    summary_check,
)

# The work for the draws of the predictive check, in the meter's units of about a nanosecond.
_CHECK_WORK = 1e9
# A trial with this share of the draws and of the work shows whether all draws are affordable.
_TRIAL_SHARE = 0.05
# The work for each search for the Fréchet median.
_MEDIAN_WORK = 3e8
# That search sees a subsample of about this many entries, but of at least this many observations.
_SUBSAMPLE_ENTRIES = 20_000
_MIN_SUBSAMPLE_SIZE = 100


def summarise(model: Any) -> Report:
    """Lead with the mode and the verdicts, and end with the details of the chains."""
    if model._family.is_custom:
        fit = ["The fit was not checked, as a callable distance is slow. Use predictive_check."]
        meaning_of_gamma = []
        median = []
    else:
        check = summary_check(model)
        fit = describe_check(model, check, _advice(model._family.ordered))
        meaning_of_gamma = _explain_gamma(model, check)
        median = _describe_median(model)
    caveats = [line for caveat in model._caveats() for line in paragraph(f"- {caveat}")]
    sections = [
        _describe_mode(model),
        [*fit, *describe_verdict(model.diagnostics_)],
        [_describe_gamma(model), *meaning_of_gamma, *caveats],
        median,
        _describe_details(model),
    ]
    return Report("\n\n".join("\n".join(lines) for lines in sections if lines))


def _advice(ordered: bool) -> CheckAdvice:
    """Return what to suggest if the predictive check fails."""
    if ordered:
        name = "SIS"
        consensus = {"ConsensusEstimator().fit(X)": "fit --model Consensus"}
    else:
        name = "SIM"
        consensus = {"ConsensusEstimator(ordered=False).fit(X)": "fit --model UnorderedConsensus"}
    return CheckAdvice(
        if_own_habits=Suggestion(
            "The likely cause is that {cause}. To find the routines, or to fill gaps, try:",
            {
                "cluster.PathTopicModel().fit(X)": "fit --model PathTopicModel",
                "impute.CheckinImputer().fit(X)": "fit --model CheckinImputer",
            },
        ),
        if_other_noise=Suggestion(
            "The likely cause is that {cause}. So the mode need not look typical, and predictions "
            "can be poor. To learn the noise from the data, try:",
            consensus,
        ),
        in_any_case=Suggestion(
            "To keep this model and make its predictions reliable, try:",
            {"calibration.CalibratedPredictor(model).fit(X)": f"fit --model {name} --calibrate"},
        ),
    )


def limited_draws(model: Any) -> list[Observation] | None:
    """Return the few draws that the predictive check can afford, or None if it can afford all."""
    if len(_draw_within_budget(model, _TRIAL_SHARE)) == int(_TRIAL_SHARE * N_SAMPLES):
        return None
    return _draw_within_budget(model, share=1)


def _draw_within_budget(model: Any, share: float) -> list[Observation]:
    """Make this share of the check's draws, or as many as this share of its work allows."""
    trace = model._trace
    generator = np.random.default_rng(0)
    chosen = generator.integers(trace.gammas.size, size=int(share * N_SAMPLES))
    modes = [trace.modes[k] for k in trace.mode_indices.ravel()[chosen]]
    gammas = trace.gammas.ravel()[chosen]
    sampler = ObservationSampler(model._family, generator)
    draws = sampler.draw_within(modes, gammas, share * _CHECK_WORK)
    return [model._family.decode(draw) for draw in draws]


def _describe_mode(model: Any) -> list[str]:
    ordered = model._family.ordered
    lines = [
        f"{'SIS' if ordered else 'SIM'} model of {model.n_observations_:,} observations on "
        f"{len(model.vertices_):,} vertices"
    ]
    if model._n_gaps:
        lines += paragraph(
            f"The chains drew the labels of {counted(model._n_gaps, 'gap')}. The distances and "
            "the check below use one such draw."
        )
    return [
        *lines,
        "",
        f"The mode, or typical observation (posterior probability {model.mode_probability_:.2f}):",
        *format_observation(model.mode_, ordered),
        *describe_rivals(model, model.mode_, ordered),
    ]


def _describe_gamma(model: Any) -> str:
    draws = model.gamma_draws_
    if np.ptp(draws) == 0:
        return f"gamma: {model.gamma_:.3f} (the same in every draw)"
    low, high = np.quantile(draws, [0.025, 0.975])
    return f"gamma: {model.gamma_:.3f} (sd {draws.std():.3f}, 95% interval {low:.3f} to {high:.3f})"


def _explain_gamma(model: Any, check: PredictiveCheck | None) -> list[str]:
    """Translate gamma into a mean distance, as observed and as the model expects it."""
    family = model._family
    mode = Encoded.from_coded([family.vocabulary.code(model.mode_)])
    distances = distance_matrix(mode, model._data, family.distance)[0]
    observed = np.average(distances, weights=model._counts)
    text = (
        "A higher gamma means that observations keep closer to the mode. On average, these differ "
        f"by {observed:.1f} lost or added entries from the mode's {len(mode.entries):,}."
    )
    if check is not None:
        expected = check.table["expected"]["distance to the mode"]
        text += f" At this gamma the model expects {expected:.1f}."
    return paragraph(text)


def _describe_median(model: Any) -> list[str]:
    """Return the lines on the Fréchet median, if it is nearer to the data than the mode is."""
    family = model._family
    mode = family.vocabulary.code(model.mode_)
    candidates = [mode, *_search_for_medians(model, mode)]
    # The searches may have seen only a subsample, so their results are compared on all the data.
    distances = distance_matrix(Encoded.from_coded(candidates), model._data, family.distance)
    means = distances @ model._counts / model._counts.sum()
    best = means.argmin()
    if best == 0:
        return []
    return [
        f"Fréchet median (mean distance to the data {means[best]:.2f}, and the mode's "
        f"{means[0]:.2f}):",
        *format_observation(family.decode(candidates[best]), family.ordered),
    ]


def _search_for_medians(model: Any, mode: Coded) -> list[Coded]:
    """Return the results of two local searches: from the mode, and from the best observation."""
    family = model._family
    data, weights = _subsample(model._data, model._counts)
    index = sample_frechet_mean(data, family.distance, weights=weights, power=1)
    [best_observation] = data.take([index]).to_coded()

    def search_from(start: Coded, n_kicks: int) -> Coded:
        return search_frechet_mean(
            data,
            start,
            weights,
            family.distance,
            power=1,
            min_path_length=family.bounds.min_path_length,
            n_kicks=n_kicks,
            generator=np.random.default_rng(0),
            max_work=_MEDIAN_WORK,
        )

    return [search_from(mode, n_kicks=0), search_from(best_observation, n_kicks=N_KICKS)]


def _subsample(data: Encoded, weights: FloatArray) -> tuple[Encoded, FloatArray]:
    """Draw observations and their new weights from large data. Small data are returned whole."""
    size = max(_MIN_SUBSAMPLE_SIZE, int(_SUBSAMPLE_ENTRIES / data.sizes.mean()))
    if size >= len(data):
        return data, weights
    counts = np.random.default_rng(0).multinomial(size, weights / weights.sum())
    rows = np.flatnonzero(counts)
    return data.take(rows), counts[rows].astype(float)


def _describe_details(model: Any) -> list[str]:
    figures = model.diagnostics_
    n_chains, n_draws = model.gamma_draws_.shape
    if figures.n_distinct_modes > 1:
        mode = (
            f"R-hat {figures.mode_r_hat:.3f}, ESS {figures.mode_ess:,.0f}, agreement between "
            f"chains {figures.mode_agreement:.2f}, {figures.n_distinct_modes:,} distinct"
        )
    else:
        mode = "every draw is the same"
    lines = [
        f"Details ({n_chains} x {n_draws:,} draws, with the {_distance_name(model)} distance):",
        f"  sample space: up to {model.max_paths_} paths of {model.min_path_length} to "
        f"{model.max_path_length_} entries",
        f"  gamma: R-hat {figures.gamma_r_hat:.3f}, ESS {figures.gamma_ess:,.0f}",
        f"  mode: {mode}",
    ]
    if figures.log_partition_error > 0:
        lines.append(f"  standard error of log Z: {figures.log_partition_error:.2g}")
    return lines


def _distance_name(model: Any) -> str:
    family = model._family
    if family.is_custom:
        return "user's"
    return f"{'edit' if family.ordered else 'matching'}/{family.distance.path_distance.name}"
