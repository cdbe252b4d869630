"""The text of ``summary()``."""

from typing import Any

import numpy as np

from sknetpop._core.report import Report, format_observation, paragraph
from sknetpop.mcmc._api import (
    CheckAdvice,
    Suggestion,
    describe_check,
    describe_rivals,
    describe_verdict,
    summary_check,
)

_MEANINGS = {
    "lost": "of the entries are lost",
    "replaced": "are replaced by a fresh label",
    "swapped": "are swapped with the next",
    "inserted": "entries are inserted in each space",
    "repeated": "of those repeat the entry before",
    "shuffled": "of the copies of a path are shuffled instead",
    "path_lost": "of the paths are lost",
    "path_inserted": "paths are inserted in an observation",
}
# The report lists the least certain entries, up to this many and below this support.
_MAX_LISTED, _DOUBTFUL = 8, 0.9
_ADVICE = CheckAdvice(
    if_own_habits=Suggestion(
        "The likely cause is that {cause}. To find the routines, or to fill gaps, try:",
        {
            "cluster.PathTopicModel().fit(X)": "fit --model PathTopicModel",
            "impute.CheckinImputer().fit(X)": "fit --model CheckinImputer",
        },
    ),
    if_other_noise=Suggestion(
        "The likely cause is that {cause}, or that the data hold several groups. The mode can "
        "still be right. To see whether another model predicts better, try:",
        {"model_selection.compare([model, sknetpop.cluster.PathTopicModel()], X)": "compare"},
    ),
)


def summarise(model: Any) -> Report:
    check = describe_check(model, summary_check(model), _ADVICE)
    sections = [_mode(model), check + _fitting(model), _noise(model)]
    return Report("\n\n".join("\n".join(lines) for lines in sections))


def _mode(model: Any) -> list[str]:
    ordered = model._law.ordered
    title = "The mode, or original:"
    if hasattr(model, "mode_probability_"):
        title = f"The mode, or original (posterior probability {model.mode_probability_:.2f}):"
    entries = sorted(
        (support, j, k)
        for j, supports in enumerate(model.mode_support_)
        for k, support in enumerate(supports)
        if support < _DOUBTFUL
    )
    doubts = f"Every entry has a support of {_DOUBTFUL} or more."
    if entries:
        listed = ", ".join(
            f"{model.mode_[j][k]} at mode_[{j}][{k}] ({support:.2f})"
            for support, j, k in entries[:_MAX_LISTED]
        )
        doubts = f"Entries with a support below {_DOUBTFUL}: {len(entries)}. The least: {listed}."
    return [
        f"Consensus model of {model.n_observations_:,} observations on {len(model.vertices_):,} "
        f"vertices, with {'ordered' if ordered else 'unordered'} paths",
        "",
        title,
        *format_observation(model.mode_, ordered),
        *paragraph(doubts),
        *(describe_rivals(model, model.mode_, ordered) if hasattr(model, "mode_draws_") else []),
    ]


def _noise(model: Any) -> list[str]:
    has_draws = hasattr(model, "rate_draws_")
    lines = ["Rates, with 90% intervals:" if has_draws else "Rates:"]
    has_one_path = all(len(x) == 1 for x in (model.mode_, *model._data))
    for name, meaning in _MEANINGS.items():
        if has_one_path and name.startswith("path_"):
            continue
        interval = ""
        if has_draws:
            interval = " ({:.3f} to {:.3f})".format(
                *np.quantile(model.rate_draws_[name], [0.05, 0.95])
            )
        lines.append(f"  {name:<14}{model.rates_[name]:6.3f}{interval}  {meaning}")
    low, high = np.nanmin(model.noise_), np.nanmax(model.noise_)
    return [*lines, f"The noise levels of the observations run from {low:.2f} to {high:.2f}."]


def _fitting(model: Any) -> list[str]:
    found = model.diagnostics_
    if not hasattr(model, "rate_draws_"):
        advice = "This is the result of a search. For intervals, use algorithm='auto'."
        return [advice, *describe_verdict(found)[1:]]
    n_chains, n_draws = model.rate_draws_["lost"].shape
    r_hat, size = np.max(list(found.r_hat.values())), np.min(list(found.ess.values()))
    return [
        *describe_verdict(found),
        f"  {n_chains} x {n_draws:,} draws: largest R-hat {r_hat:.3f}, least ESS {size:,.0f}, "
        f"{found.n_distinct_modes:,} distinct modes",
    ]
