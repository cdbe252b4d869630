"""The verdicts in a ``summary()``: whether the model fits, and whether its chains have converged.

If the predictive check fails, this module finds the likely cause. The estimator supplies what to
try next, as a ``CheckAdvice``.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.random import make_generator
from sknetpop._core.report import paragraph, suggested_command
from sknetpop.mcmc._check_statistics import FREQUENCIES
from sknetpop.mcmc._predictive_check import PredictiveCheck, discrepancies, run_check

# Observations have habits of their own above this dispersion of their visits. Copies of one mode
# give about 1 or less, and people's check-ins give 4 or more.
_DISPERSION_OF_HABITS = 2
# With fewer simulated observations, a check that passes would show little.
_MIN_SIMULATED = 20

_HABITS_CAUSE = "each observation has habits of its own, so that no mode is typical"
_UNKNOWN_CAUSE = "the noise has another shape than the model assumes"
_CAUSE_BY_STATISTIC = {
    "spread of distances": "some observations are much noisier than others",
    "path length": "entries are not lost and added at the rates that the model assumes",
    "number of paths": "paths are not lost and added at the rates that the model assumes",
    "repeated vertices": "entries repeat more or less often than the model assumes",
    FREQUENCIES: "some labels are added or lost far more often than others",
}
# A summary names at most this many of those causes.
_MAX_CAUSES = 2


class Suggestion(NamedTuple):
    """Sentences that lead up to some calls, and those calls."""

    #: "{cause}" in it is replaced by a clause that gives the likely cause of the failure.
    text: str
    #: Each call in Python, without "sknetpop.", and the arguments of the equivalent command.
    calls: Mapping[str, str]


class CheckAdvice(NamedTuple):
    """What an estimator suggests if its predictive check fails."""

    #: For observations that differ so much in their vertices that no mode can be typical.
    if_own_habits: Suggestion
    #: For observations that may share a mode, but do not vary around it as the model assumes.
    if_other_noise: Suggestion
    #: A further paragraph, after either of those.
    in_any_case: Suggestion | None = None


class _RememberedCheck(NamedTuple):
    #: The parameters and fitted attributes that the model had when it was checked.
    attributes: dict[str, Any]
    check: PredictiveCheck | None

    def is_current(self, model: Any) -> bool:
        """Tell whether every attribute is still the same object. A fit replaces them."""
        present = vars(model)
        if present.keys() != self.attributes.keys():
            return False
        return all(present[name] is value for name, value in self.attributes.items())


# The last result of ``summary_check`` for each live model. It is kept outside the models, so that
# no saved file, pickle or clone holds it.
_REMEMBERED: WeakKeyDictionary[Any, _RememberedCheck] = WeakKeyDictionary()


def summary_check(model: Any) -> PredictiveCheck | None:
    """Run the predictive check with a fixed seed, or return None if its draws are too slow.

    A summary and its figure both need the result, so it is reused until the model changes. Callers
    must not modify it.
    """
    remembered = _REMEMBERED.get(model)
    if remembered is not None and remembered.is_current(model):
        return remembered.check
    draws = model._limited_draws()
    if draws is not None and len(draws) < _MIN_SIMULATED:
        check = None
    else:
        check = run_check(model, None, make_generator(0), draws=draws)
    _REMEMBERED[model] = _RememberedCheck(dict(vars(model)), check)
    return check


def describe_check(model: Any, check: PredictiveCheck | None, advice: CheckAdvice) -> list[str]:
    """Return the lines of a summary on the result of ``summary_check``."""
    if check is None:
        return paragraph(
            "The fit was not checked, because draws from this model are slow. To wait for them, "
            "call sknetpop.diagnostics.predictive_check(model)."
        )
    if check.passed:
        return paragraph(check.verdict)

    if has_own_habits(model._vocabulary.encode(model._training_observations())):
        suggestion = advice.if_own_habits
        cause = _HABITS_CAUSE
    else:
        suggestion = advice.if_other_noise
        cause = _noise_cause(check)
    lines = paragraph(f"{check.verdict} {suggestion.text.format(cause=cause)}")
    lines += _format_calls(suggestion)
    if advice.in_any_case is not None:
        lines += paragraph(advice.in_any_case.text.format(cause=cause))
        lines += _format_calls(advice.in_any_case)
    return lines


def describe_verdict(diagnostics: Bunch) -> list[str]:
    """Return a line that says whether the chains have converged, and then any problems."""
    if diagnostics.converged:
        lines = ["The chains have converged."]
    else:
        lines = ["The chains have NOT converged."]
    for problem in diagnostics.problems:
        lines += paragraph(f"- {problem}")
    return lines


def has_own_habits(data: Encoded) -> bool:
    """Tell whether observations differ in their vertices far more than random samples would.

    The measure is Pearson's chi-square statistic for the table of visits by observation and vertex,
    divided by its degrees of freedom.
    """
    is_known = data.entries != GAP
    owners = np.repeat(np.arange(len(data)), data.sizes)[is_known]
    n_visits = len(owners)
    visits = sparse.csr_array((np.ones(n_visits), (owners, data.entries[is_known]))).tocoo()
    row_totals = visits.sum(axis=1)
    column_totals = visits.sum(axis=0)
    # In this form of the statistic, the empty cells contribute nothing.
    terms = visits.data**2 / row_totals[visits.row] / column_totals[visits.col]
    chi_square = n_visits * (np.sum(terms) - 1)
    freedom = (np.count_nonzero(row_totals) - 1) * (np.count_nonzero(column_totals) - 1)
    return bool(freedom != 0 and chi_square > _DISPERSION_OF_HABITS * freedom)


def _noise_cause(check: PredictiveCheck) -> str:
    """Name the causes that go with the worst of the flagged statistics."""
    table = check.table.loc[list(_CAUSE_BY_STATISTIC)]
    flagged = table[table["flagged"]]
    if flagged.empty:
        return _UNKNOWN_CAUSE
    worst = discrepancies(flagged).nlargest(_MAX_CAUSES).index
    return " and ".join(_CAUSE_BY_STATISTIC[name] for name in worst)


def _format_calls(suggestion: Suggestion) -> list[str]:
    lines = []
    for call, command in suggestion.calls.items():
        lines.append(f"    sknetpop.{call}")
        lines.append(f"      or the command: {suggested_command(command)}")
    return lines
