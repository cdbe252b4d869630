"""The convergence figures of a spherical fit, and what to change when they are poor."""

import numpy as np
from sklearn.utils import Bunch

from sknetpop._core.encoding import Encoded
from sknetpop._core.messages import argument, setting
from sknetpop.distances._api import Distance, distance_matrix
from sknetpop.mcmc._api import MIN_DRAWS, effective_sample_size, mixing_problems, r_hat
from sknetpop.spherical._shared._draws import SphericalTrace

# Chains disagree if the share of a mode differs between two of them by more than 1 minus this.
_MIN_AGREEMENT = 0.7
# The error of log Z matters if it can move the probability of a mode by the first amount, or gamma
# by the second, in posterior standard deviations.
_MAX_MODE_PROBABILITY_ERROR = 0.1
_MAX_GAMMA_SHIFT = 0.3


def diagnose_collapsed(
    trace: SphericalTrace, distance: Distance, n_observations: int, n_borrowed: int
) -> Bunch:
    """Return ``diagnostics_`` for the default sampler.

    ``n_borrowed`` is the number of chains that took the result of another chain's search.
    """
    diagnostics = _convergence_figures(trace, distance)
    n_chains, n_draws = trace.gammas.shape
    problems = _mixing_problems(diagnostics, n_draws, remedy=("Raise " + argument("n_warmup")))
    problems += _partition_problems(diagnostics, n_observations)
    if n_chains > 1 and n_borrowed == n_chains - 1:
        problems.append(
            f"Only one of the {n_chains} searches came near this mode, and the others "
            "ended in a local optimum, so there may be a better one. Raise "
            + argument("n_warmup")
            + "."
        )
    diagnostics.update(problems=problems, converged=not problems)
    return diagnostics


def diagnose_exchange(trace: SphericalTrace, distance: Distance) -> Bunch:
    """Return ``diagnostics_`` for the exchange algorithm."""
    diagnostics = _convergence_figures(trace, distance)
    n_chains, n_draws = trace.gammas.shape
    remedy = "Use " + setting(algorithm="auto") + " if you can, or raise " + argument("n_warmup")
    problems = _mixing_problems(diagnostics, n_draws, remedy)
    n_stalled = np.count_nonzero(np.ptp(trace.mode_indices, axis=1) == 0)
    if n_stalled:
        problems.append(
            f"The mode never moved in {n_stalled} of {n_chains} chains after the "
            "warm-up. The posterior may sit on one mode, but the exchange algorithm "
            "also stalls like this when the model fits imperfectly. Check with "
            + setting(algorithm="auto")
            + ", or try other starts through exchange_params['init']."
        )
    diagnostics.update(problems=problems, converged=not problems)
    return diagnostics


def _convergence_figures(trace: SphericalTrace, distance: Distance) -> Bunch:
    counts = trace.mode_counts
    n_draws = trace.gammas.shape[1]
    # R-hat needs numbers. So each draw of the mode is replaced by its distance to the commonest
    # mode of a chain, which tells the chains apart. The worst figure over those modes is reported.
    references = [trace.modes[k] for k in np.unique(counts.argmax(axis=1))]
    distances = distance_matrix(
        Encoded.from_coded(references), Encoded.from_coded(trace.modes), distance
    )
    mode_series = [row[trace.mode_indices] for row in distances]
    figures = Bunch(
        gamma_r_hat=r_hat(trace.gammas),
        gamma_ess=effective_sample_size(trace.gammas),
        gamma_tail_ess=effective_sample_size(trace.gammas, "tail"),
        mode_r_hat=max(map(r_hat, mode_series)),
        mode_ess=min(map(effective_sample_size, mode_series)),
        mode_agreement=float(1 - np.ptp(counts, axis=0).max() / n_draws),
        n_distinct_modes=len(trace.modes),
        acceptance_rates=trace.acceptance_rates,
        log_partition_error=float(np.sqrt(np.mean(trace.log_partition_errors**2))),
        mode_probability_error=trace.mode_probability_error,
    )
    figures.r_hat = {"gamma": figures.gamma_r_hat, "the mode": figures.mode_r_hat}
    figures.ess = {"gamma": figures.gamma_ess, "the mode": figures.mode_ess}
    return figures


def _mixing_problems(figures: Bunch, n_draws: int, remedy: str) -> list[str]:
    """Report chains that disagree on the mode. That explains any poor R-hat, and so replaces it."""
    if n_draws >= MIN_DRAWS and figures.mode_agreement < _MIN_AGREEMENT:
        return [
            f"The chains disagree on the mode (agreement {figures.mode_agreement:.2f}), so some "
            "may be in a local optimum. " + remedy + ", and compare the chains in mode_draws_."
        ]
    return mixing_problems(figures.r_hat, figures.ess, n_draws)


def _partition_problems(figures: Bunch, n_observations: int) -> list[str]:
    """Report an error of log Z that matters for the mode, or else one that matters for gamma."""
    if figures.mode_probability_error <= _MAX_MODE_PROBABILITY_ERROR:
        return gamma_shift_problems(figures.log_partition_error, n_observations)
    effect = f"the probability of a mode by {figures.mode_probability_error:.2f}"
    return [_describe_imprecision(figures.log_partition_error, effect)]


def gamma_shift_problems(error: float, n_observations: int) -> list[str]:
    """Return a message if this standard error of log Z can move gamma noticeably."""
    shift = error * np.sqrt(n_observations)
    if shift > _MAX_GAMMA_SHIFT:
        return [_describe_imprecision(error, f"gamma by {shift:.1f} posterior standard deviations")]
    return []


def _describe_imprecision(error: float, effect: str) -> str:
    return (
        f"The normalising constants have a standard error of {error:.2g}, which can "
        f"move {effect}. Raise " + argument("partition_effort") + "."
    )
