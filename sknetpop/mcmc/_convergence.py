"""Rank-normalised R-hat and effective sample size.

They follow Vehtari, Gelman, Simpson, Carpenter and Buerkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC".
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special, stats
from sklearn.utils import Bunch

from sknetpop._core.messages import argument
from sknetpop._core.parameters import check_option
from sknetpop._core.typing import FloatArray

#: Each half of a chain needs two draws to have a variance.
MIN_DRAWS = 4
# Above this R-hat, the chains differ enough to add a tenth to the variance of the draws.
_MAX_R_HAT = 1.05
# Below this size, the error of a posterior mean is over a tenth of its standard deviation.
_MIN_ESS = 100
# A warning names at most this many poorly mixed quantities.
_MAX_PROBLEMS = 3
# The tail ESS is that of these two quantiles.
_TAIL_LEVELS = 0.05, 0.95


def r_hat(draws: ArrayLike) -> float:
    """Compute R-hat, which compares the spread between half-chains with that within them.

    Parameters
    ----------
    draws : array-like of shape (n_chains, n_draws)
        Draws of one quantity.

    Returns
    -------
    float
        The larger of the R-hats of the ranks and of the ranks of distances to the median. It is
        near 1 for chains that agree, 1 for a constant, infinite for chains stuck at different
        values, and NaN with fewer than 4 draws in each chain.

    See Also
    --------
    effective_sample_size : How many independent draws the chains are worth.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC".

    Examples
    --------
    >>> import numpy as np
    >>> from sknetpop.mcmc import r_hat
    >>> draws = np.random.default_rng(0).normal(size=(4, 500))
    >>> r_hat(draws) < 1.01 < r_hat(draws + np.arange(4)[:, None])
    True
    """
    chains = _check_draws(draws)
    if chains.shape[1] < MIN_DRAWS:
        return float("nan")
    halves = _split_in_halves(chains)
    # Folding at the median reveals chains that agree in location, but not in scale.
    folded = np.abs(halves - np.median(halves))
    return max(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(folded)))


def effective_sample_size(draws: ArrayLike, kind: str = "bulk") -> float:
    """Estimate the effective sample size: how many independent draws the chains are worth.

    Parameters
    ----------
    draws : array-like of shape (n_chains, n_draws)
        Draws of one quantity.
    kind : {"bulk", "tail"}, default="bulk"
        "bulk" measures the centre of the distribution, and "tail" the worse of its 5% and 95%
        quantiles.

    Returns
    -------
    float
        The effective sample size. It is the number of draws for a constant, and NaN with fewer than
        4 draws in each chain.

    See Also
    --------
    r_hat : Whether the chains agree with each other.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC".

    Examples
    --------
    >>> import numpy as np
    >>> from sknetpop.mcmc import effective_sample_size
    >>> draws = np.random.default_rng(0).normal(size=(4, 500))
    >>> effective_sample_size(draws.cumsum(axis=1)) < 100 < effective_sample_size(draws)
    True
    """
    check_option(kind, "kind", ("bulk", "tail"))
    chains = _check_draws(draws)
    if chains.shape[1] < MIN_DRAWS:
        return float("nan")
    if kind == "bulk":
        return _plain_ess(_normal_scores(_split_in_halves(chains)))
    indicators = [(chains <= value).astype(float) for value in np.quantile(chains, _TAIL_LEVELS)]
    return min(_plain_ess(_split_in_halves(indicator)) for indicator in indicators)


def diagnose_draws(draws: Mapping[str, ArrayLike]) -> Bunch:
    """Return the keys that every ``diagnostics_`` has, from the draws of some named quantities.

    They are the ``r_hat`` and ``ess`` of each quantity, the ``problems`` that say what to change,
    and whether the chains have ``converged``. An exact fit passes no draws.
    """
    r_hats = {name: r_hat(values) for name, values in draws.items()}
    sizes = {name: effective_sample_size(values) for name, values in draws.items()}
    n_draws = min((np.shape(values)[1] for values in draws.values()), default=MIN_DRAWS)
    problems = mixing_problems(r_hats, sizes, n_draws)
    return Bunch(r_hat=r_hats, ess=sizes, problems=problems, converged=not problems)


def add_problem(diagnostics: Bunch, problem: str) -> None:
    """Put a problem of the model's own before the general ones, which it usually explains."""
    diagnostics.problems.insert(0, problem)
    diagnostics.converged = False


def mixing_problems(r_hats: dict[str, float], sizes: dict[str, float], n_draws: int) -> list[str]:
    """Describe the few quantities that have mixed worst. ``sizes`` holds the ESS of each."""
    if n_draws < MIN_DRAWS:
        return [
            f"Convergence cannot be judged from {n_draws} draws in each chain. Raise "
            + argument("n_draws")
            + "."
        ]
    problems: list[str] = []
    for name in sorted(r_hats, key=lambda name: r_hats[name], reverse=True):
        if r_hats[name] > _MAX_R_HAT:
            problems.append(
                f"R-hat of {name} is {r_hats[name]:.2f}, above {_MAX_R_HAT}. Raise "
                + argument("n_warmup")
                + " and "
                + argument("n_draws")
                + "."
            )
        elif sizes[name] < _MIN_ESS:
            problems.append(
                f"The effective sample size of {name} is {sizes[name]:.0f}, below "
                f"{_MIN_ESS}. Raise " + argument("n_draws") + "."
            )
    return problems[:_MAX_PROBLEMS]


def _check_draws(draws: ArrayLike) -> FloatArray:
    chains = np.asarray(draws, dtype=float)
    if chains.ndim != 2 or chains.size == 0:
        raise ValueError(f"draws must have shape (n_chains, n_draws), got {chains.shape}.")
    if not np.isfinite(chains).all():
        chain, draw = np.argwhere(~np.isfinite(chains))[0]
        raise ValueError(f"Chain {chain}, draw {draw} is {chains[chain, draw]}, not finite.")
    return chains


def _split_in_halves(chains: FloatArray) -> FloatArray:
    """Treat each half as a chain, so that a trend within a chain shows as disagreement."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: FloatArray) -> FloatArray:
    """Replace each draw by the normal quantile of its rank among all draws."""
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _plain_r_hat(chains: FloatArray) -> float:
    """Compute the classical R-hat, without splitting or ranking."""
    if np.ptp(chains) == 0:
        return 1.0
    if np.all(np.ptp(chains, axis=1) == 0):
        return float("inf")
    n_draws = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt((n_draws - 1) / n_draws + between / within))


def _plain_ess(chains: FloatArray) -> float:
    """Divide the number of draws by their autocorrelation time, without splitting or ranking."""
    if np.ptp(chains) == 0:
        return float(chains.size)
    time = _autocorrelation_time(_autocorrelations(chains))
    # Antithetic chains have a time below 1. The floor stops noise from making their ESS huge.
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def _autocorrelations(chains: FloatArray) -> FloatArray:
    """Return the autocorrelation at each lag. Differences between the chains raise it."""
    n_draws = chains.shape[1]
    # Padding to twice the length stops the transform from wrapping around.
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n_draws)
    autocovariances = fft.irfft(np.abs(spectrum) ** 2)[:, :n_draws].mean(axis=0) / n_draws
    within = autocovariances[0] * n_draws / (n_draws - 1)
    total_variance = autocovariances[0] + chains.mean(axis=1).var(ddof=1)
    correlations = 1 - (within - autocovariances) / total_variance
    correlations[0] = 1
    return correlations


def _autocorrelation_time(correlations: FloatArray) -> float:
    """Sum the autocorrelations over all lags, by Geyer's initial monotone sequence.

    For a reversible chain, the sums of neighbouring pairs are positive and decreasing. So the pairs
    are cut off at the first that is not positive, and each is capped by those before it.
    """
    n_pairs = max((len(correlations) - 1) // 2, 1)
    pairs = correlations[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    not_positive = np.flatnonzero(pairs <= 0)
    n_kept = not_positive[0] if len(not_positive) else n_pairs - 1
    # Adding the first even lag that was left out steadies the estimate for antithetic chains.
    next_even = correlations[2 * n_kept]
    if pairs[n_kept] < 0:
        next_even = max(next_even, 0)
    return 2 * np.minimum.accumulate(pairs[:n_kept]).sum() - 1 + next_even
