"""The convergence figures of a spherical fit, and what to change when they are poor."""

import numpy as np
from sklearn.utils import Bunch

from sknetpop._core.encoding import Encoded
from sknetpop.distances._api import Distance, distance_matrix
from sknetpop.mcmc._api import MIN_DRAWS, effective_sample_size, mixing_problems, r_hat
from sknetpop.spherical._trace import Trace

_MIN_AGREEMENT = 0.7
_MAX_MODE_PROBABILITY_ERROR = 0.1
_MAX_GAMMA_SHIFT = 0.3


def diagnose(
    trace: Trace, distance: Distance, n_observations: int, n_borrowed: int | None
) -> Bunch:
    """Return the contents of ``diagnostics_``.

    ``n_borrowed`` chains started from another's search. The exchange algorithm has None.
    """
    counts, is_exchange = trace.mode_counts, n_borrowed is None
    # A mode is not a number. Its distances to the chains' favourites are, and tell them apart.
    favourites = [trace.modes[k] for k in np.unique(counts.argmax(axis=1))]
    distances = distance_matrix(
        Encoded.from_coded(favourites), Encoded.from_coded(trace.modes), distance
    )
    series = [row[trace.mode_indices] for row in distances]
    found = Bunch(
        gamma_r_hat=r_hat(trace.gammas),
        gamma_ess=effective_sample_size(trace.gammas),
        gamma_tail_ess=effective_sample_size(trace.gammas, "tail"),
        mode_r_hat=max(map(r_hat, series)),
        mode_ess=min(map(effective_sample_size, series)),
        mode_agreement=float(1 - np.ptp(counts, axis=0).max() / trace.gammas.shape[1]),
        n_distinct_modes=len(trace.modes),
        acceptance_rates=trace.acceptance_rates,
        log_partition_error=float(np.sqrt(np.mean(trace.log_partition_errors**2))),
        mode_probability_error=trace.mode_probability_error,
    )
    found.r_hat = {"gamma": found.gamma_r_hat, "the mode": found.mode_r_hat}
    found.ess = {"gamma": found.gamma_ess, "the mode": found.mode_ess}
    found.problems = _mixing_problems(found, trace.gammas.shape[1], is_exchange)
    if is_exchange:
        found.problems += _stall_problems(trace)
    else:
        found.problems += _partition_problems(found, n_observations)
    if n_borrowed and n_borrowed == len(counts) - 1:
        found.problems.append(
            f"Only one of the {len(counts)} searches came near this mode, and the others ended in "
            "a local optimum, so there may be a better one. Raise n_warmup."
        )
    found.converged = not found.problems
    return found


def _mixing_problems(found: Bunch, n_draws: int, is_exchange: bool) -> list[str]:
    if n_draws >= MIN_DRAWS and found.mode_agreement < _MIN_AGREEMENT:
        remedy = "Use algorithm='auto' if you can, or raise" if is_exchange else "Raise"
        return [
            f"The chains disagree on the mode (agreement {found.mode_agreement:.2f}), so some may "
            f"be in a local optimum. {remedy} n_warmup, and compare the chains in mode_draws_."
        ]
    return mixing_problems(found.r_hat, found.ess, n_draws)


def _stall_problems(trace: Trace) -> list[str]:
    n_still = np.count_nonzero(np.ptp(trace.mode_indices, axis=1) == 0)
    if n_still == 0:
        return []
    return [
        f"The mode never moved in {n_still} of {len(trace.mode_indices)} chains after the warm-up. "
        "The posterior may sit on one mode, but the exchange algorithm also stalls like this when "
        "the model fits imperfectly. Check with algorithm='auto', or try other starts through "
        "exchange_params['init']."
    ]


def _partition_problems(found: Bunch, n_observations: int) -> list[str]:
    if found.mode_probability_error <= _MAX_MODE_PROBABILITY_ERROR:
        return gamma_shift_problems(found.log_partition_error, n_observations)
    effect = f"the probability of a mode by {found.mode_probability_error:.2f}"
    return [_imprecise(found.log_partition_error, effect)]


def gamma_shift_problems(error: float, n_observations: int) -> list[str]:
    """Say so if this standard error of log Z matters for gamma."""
    shift = error * np.sqrt(n_observations)
    effect = f"gamma by {shift:.1f} posterior standard deviations"
    return [_imprecise(error, effect)] if shift > _MAX_GAMMA_SHIFT else []


def _imprecise(error: float, effect: str) -> str:
    return (
        f"The normalising constants have a standard error of {error:.2g}, which can move "
        f"{effect}. Raise partition_effort."
    )
