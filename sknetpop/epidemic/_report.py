"""The verdict on a fit, and its summary."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sknetpop._core.parameters import check_real
from sknetpop._core.report import Report, paragraph, printable
from sknetpop._core.typing import FloatArray
from sknetpop.epidemic._posterior import RenewalPosterior
from sknetpop.mcmc._api import add_problem, diagnose_draws

# A variational fit counts as close if importance sampling would leave this share of its draws.
_LEAST_EFFICIENCY = 0.2
# Under the model, about 0.1 of the values lie outside their 90% intervals.
_MOST_OUTSIDE, _FEWEST_VALUES = 0.25, 30
_MOST_EFFECTS = 12


def quantiles(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    tail = (1 - check_real(level, "level", low=0, high=1, strict=True)) / 2
    values = np.quantile(draws.to_numpy(), [0.5, tail, 1 - tail], axis=1).T
    return pd.DataFrame(values, draws.index, ["median", "lower", "upper"])


def diagnose(posterior: RenewalPosterior, draws: dict[str, FloatArray], efficiency: float) -> Bunch:
    if not posterior.statistics:
        found = diagnose_draws({})
        found.n_divergences = 0
        if not efficiency >= _LEAST_EFFICIENCY:
            add_problem(
                found,
                f"The variational fit is far from the posterior: its draws are worth "
                f"{efficiency:.0%} of exact ones, so its intervals may be too narrow. Use "
                "algorithm='nuts'.",
            )
        return found
    rates = posterior.sample(None, "R", False, 1, "continue", np.random.default_rng(0))
    shape = posterior.n_chains, posterior.n_draws
    weekly = {f"R[{_label(key)}]": x.to_numpy().reshape(shape) for key, x in rates[::-7].iterrows()}
    found = diagnose_draws(draws | weekly)
    found.n_divergences = int(posterior.statistics["diverging"].sum())
    if found.n_divergences:
        add_problem(
            found,
            f"{found.n_divergences:,} of {np.prod(shape):,} draws diverged, so part of the "
            "posterior may be missing. Raise target_accept towards 0.99, or use tighter priors.",
        )
    return found


def _label(key: Any) -> str:
    parts = key if isinstance(key, tuple) else [key]
    return ", ".join(printable(x.date() if isinstance(x, pd.Timestamp) else x) for x in parts)


def describe(model: Any, posterior: RenewalPosterior, level: float) -> Report:
    rates, algorithm = model.reproduction_number(level=level), posterior.settings["algorithm"]
    latest = rates.tail(1) if rates.index.nlevels == 1 else rates.groupby(level=0).tail(1)
    lines = [f"The latest R, with its {level:.0%} interval:"]
    lines += [
        f"  {_label(key)}: {row['median']:.2f} ({row.lower:.2f} to {row.upper:.2f})"
        for key, row in latest.iterrows()
    ]
    found = model.diagnostics_
    verdict = {
        "nuts": "The chains have converged, with no divergences.",
        "prior": "These are draws from the prior, which ignore the observed values.",
    }.get(algorithm, "This is a variational approximation. Its intervals may be a little narrow.")
    lines += ["", *paragraph(" ".join(found.problems) or verdict)]
    for name in posterior.specification.observed if algorithm != "prior" else ():
        seen = model._observed_values(None, name).dropna()
        bounds = model.predict(quantity=name).loc[seen.index]
        outside = 1 - seen.between(bounds.lower, bounds.upper).mean()
        text = f"{outside:.0%} of the values of {name!r} lie outside their 90% intervals."
        if outside > _MOST_OUTSIDE and len(seen) >= _FEWEST_VALUES:
            text += " That is too many: try a family with more spread, a walk or weekday effects."
        lines += paragraph(text)
    draws = pd.DataFrame({printable(k): x.ravel() for k, x in model.draws_.items()}).T
    if (is_effect := draws.index.str.contains(r"\|[^()]*\[")).sum() > _MOST_EFFECTS:
        lines.append(f"The {is_effect.sum():,} group effects are left out below. See draws_.")
        draws = draws[~is_effect]
    table = quantiles(draws, level).assign(mean=draws.mean(axis=1), sd=draws.std(axis=1))
    text = table.to_string(float_format=lambda x: f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}")
    return Report("\n".join([*lines, "", text]))
