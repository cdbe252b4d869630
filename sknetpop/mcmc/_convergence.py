"""Rank-normalised R-hat and effective sample size.

They follow Vehtari, Gelman, Simpson, Carpenter and Buerkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC".
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special, stats
from sklearn.utils import Bunch

from sknetpop._core.parameters import check_option
from sknetpop._core.typing import FloatArray

MIN_DRAWS = 4
MAX_R_HAT = 1.05
MIN_ESS = 100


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
    halves = _split(chains)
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
        return _plain_ess(_normal_scores(_split(chains)))
    return min(_plain_ess(_split(1.0 * (chains <= q))) for q in np.quantile(chains, [0.05, 0.95]))


def judge(draws: Mapping[str, ArrayLike]) -> Bunch:
    """Return the keys that every ``diagnostics_`` has.

    They are the ``r_hat`` and ``ess`` of each named quantity, the ``problems`` that say what to
    change, and whether the chains have ``converged``. An exact fit passes no draws.
    """
    found = Bunch(
        r_hat={name: r_hat(values) for name, values in draws.items()},
        ess={name: effective_sample_size(values) for name, values in draws.items()},
    )
    n_draws = min((np.shape(values)[1] for values in draws.values()), default=MIN_DRAWS)
    found.problems = mixing_problems(found.r_hat, found.ess, n_draws)
    found.converged = not found.problems
    return found


def add_problem(found: Bunch, problem: str) -> None:
    """Put a problem of the model's own before the general ones, which it usually explains."""
    found.problems.insert(0, problem)
    found.converged = False


def mixing_problems(r_hats: dict[str, float], sizes: dict[str, float], n_draws: int) -> list[str]:
    """Say which quantities have mixed poorly, the worst three at most."""
    if n_draws < MIN_DRAWS:
        return [f"Convergence cannot be judged from {n_draws} draws in each chain. Raise n_draws."]
    problems = []
    for name in sorted(r_hats, key=r_hats.__getitem__, reverse=True):
        if r_hats[name] > MAX_R_HAT:
            problems.append(
                f"R-hat of {name} is {r_hats[name]:.2f}, above {MAX_R_HAT}. Raise n_warmup and "
                "n_draws."
            )
        elif sizes[name] < MIN_ESS:
            problems.append(
                f"The effective sample size of {name} is {sizes[name]:.0f}, below {MIN_ESS}. "
                "Raise n_draws."
            )
    return problems[:3]


def _check_draws(draws: ArrayLike) -> FloatArray:
    chains = np.asarray(draws, dtype=float)
    if chains.ndim != 2 or chains.size == 0:
        raise ValueError(f"draws must have shape (n_chains, n_draws), got {chains.shape}.")
    if not np.isfinite(chains).all():
        chain, draw = np.argwhere(~np.isfinite(chains))[0]
        raise ValueError(f"Chain {chain}, draw {draw} is {chains[chain, draw]}, not finite.")
    return chains


def _split(chains: FloatArray) -> FloatArray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: FloatArray) -> FloatArray:
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _plain_r_hat(chains: FloatArray) -> float:
    if not np.ptp(chains, axis=1).any():
        return float("inf") if np.ptp(chains) else 1.0
    n = chains.shape[1]
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt((n - 1) / n + between / within))


def _plain_ess(chains: FloatArray) -> float:
    """Sum autocorrelations in pairs while those stay positive and fall (Geyer's rule)."""
    if not np.ptp(chains):
        return float(chains.size)
    n = chains.shape[1]
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    autocovariance = fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    within = autocovariance[0] * n / (n - 1)
    pooled = autocovariance[0] + chains.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    n_pairs = max((n - 1) // 2, 1)
    pairs = correlation[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else n_pairs - 1
    # The first even lag left out steadies the estimate for antithetic chains.
    last = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
