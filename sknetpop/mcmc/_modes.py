"""The commonest draws of a mode."""

from collections import Counter
from collections.abc import Iterable

from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import check_integer
from sknetpop._core.report import format_observation
from sknetpop._core.typing import Observation

# A summary shows this many modes at most, and none that is rarer than this.
_N_SHOWN, _LEAST_SHOWN = 3, 0.05


def commonest(draws: Iterable[Observation], n: int) -> list[tuple[Observation, float]]:
    counts = Counter(map(tuple, draws))
    found = counts.most_common(check_integer(n, "n"))
    return [(list(mode), count / counts.total()) for mode, count in found]


class ModeDrawsMixin:
    mode_draws_: list[list[Observation]]

    def likeliest_modes(self, n: int = 5) -> list[tuple[Observation, float]]:
        """Return the modes that were drawn most often, with their posterior probabilities.

        ``mode_`` can be a compromise between these, and itself improbable.

        Parameters
        ----------
        n : int, default=5
            The maximum number of modes to return.

        Returns
        -------
        list of (observation, float)
            Each mode and its share of the draws, the likeliest first.
        """
        check_is_fitted(self)
        if not hasattr(self, "mode_draws_"):
            raise ValueError("algorithm='map' makes no posterior draws. Use algorithm='auto'.")
        return commonest((mode for chain in self.mode_draws_ for mode in chain), n)


def describe_rivals(model: ModeDrawsMixin, shown: Observation, ordered: bool) -> list[str]:
    """Return the lines of a summary on the likely modes other than the one that it shows."""
    found, lines = model.likeliest_modes(_N_SHOWN), []
    if found[0][1] < _LEAST_SHOWN:
        return ["", f"No mode reaches a probability of {_LEAST_SHOWN}. See likeliest_modes()."]
    for rank, (mode, share) in enumerate(found):
        if mode != shown and share >= _LEAST_SHOWN:
            title = "Another likely mode" if rank else "The likeliest single mode"
            lines += ["", f"{title} (posterior probability {share:.2f}):"]
            lines += format_observation(mode, ordered)
    return lines
