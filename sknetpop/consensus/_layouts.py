"""What files may hold of a consensus model."""

from typing import Any

from sknetpop._core.storage import checks
from sknetpop.consensus._prior import N_LEVELS, PARAMETERS, RATES
from sknetpop.mcmc._api import MOVE_COUNTS


def _check_law(value: Any, place: str, sizes: checks.Sizes) -> None:
    """The bounds are those that the chains keep."""
    checks.require(
        len(value["deviations"]) == sum(map(len, value["mode"])), place, "match its mode"
    )
    checks.require(len(value["path_deviations"]) == len(value["mode"]), place, "match its mode")
    checks.require((value["logs"][len(RATES) :] <= 1.75).all(), place, "have moderate spreads")
    checks.require((value["stops"] < 1).all(), place, "let inserted paths go on")
    checks.require(abs(value["base"].sum() - 1) < 1e-6, place, "have base weights that sum to 1")


def _check_sources(value: Any, place: str, sizes: checks.Sizes) -> None:
    checks.require(value["sources"].max() < len(value["mode"]), place, "point into its mode")


_LAW = {
    "mode": checks.MODE,
    "logs": checks.floats(len(PARAMETERS), low=-25, high=25),
    "deviations": checks.floats(None, low=-50, high=50),
    "path_deviations": checks.floats(None, low=-50, high=50),
    "base": checks.floats("vertices", low=1e-20, high=1),
    "stops": checks.floats(lambda sizes: sizes["vertices"] + 1, low=1e-20, high=1),
}
SNAPSHOT = checks.all_of(
    checks.table(_LAW | {"bigram_counts": checks.floats("bigrams", low=0, high=1e18, empty=True)}),
    _check_law,
)
CHAIN_STATE = checks.all_of(
    checks.table(
        _LAW
        | {
            "fresh": checks.floats("bigrams", low=1e-20, high=1, empty=True),
            "levels": checks.integers("copies", below=N_LEVELS),
            "sources": checks.integers("copied paths", low=-1),
            "n_draws": checks.integer(),
        }
    ),
    _check_law,
    _check_sources,
)
BLOCK = checks.all_of(
    checks.table(
        {
            "mode_indices": checks.integers("block draws"),
            "modes": checks.items(checks.MODE),
            "rates": checks.floats("block draws", len(RATES), low=0),
            "logs": checks.floats("block draws", len(PARAMETERS), low=-25, high=25),
            "noise_sums": checks.floats("copies", low=0),
            "snapshots": checks.items(SNAPSHOT, empty=True),
            **MOVE_COUNTS,
        }
    ),
    checks.holds(lambda x, _: x["mode_indices"].max() < len(x["modes"]), "point into its modes"),
)
