"""Bayesian models for populations of interaction networks."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from sknetpop._core.version import __version__

if TYPE_CHECKING:
    from sknetpop.baselines import CER, SNF, FrechetMean, MajorityVote, MarkovBaseline, RoundedMean
    from sknetpop.consensus import ConsensusEstimator
    from sknetpop.spherical import SIMEstimator, SISEstimator

if importlib.util.find_spec("sknetpop._core.flat") is None:
    raise ImportError(
        f"sknetpop was imported from {__path__[0]}, where its compiled kernels are missing. If "
        "that is a source checkout, it hides any installed copy: run Python from another folder, "
        "or build the kernels in place with `pip install -e .`."
    )

__all__ = [
    "CER",
    "SNF",
    "ConsensusEstimator",
    "FrechetMean",
    "MajorityVote",
    "MarkovBaseline",
    "RoundedMean",
    "SIMEstimator",
    "SISEstimator",
    "__version__",
]
_HOMES = {
    "ConsensusEstimator": "consensus",
    "SIMEstimator": "spherical",
    "SISEstimator": "spherical",
}


def __getattr__(name: str) -> Any:
    """Import on first use, since scikit-learn takes seconds to load."""
    if name in __all__:
        return getattr(importlib.import_module(f"sknetpop.{_HOMES.get(name, 'baselines')}"), name)
    if (
        name.isidentifier()
        and not name.startswith("_")
        and importlib.util.find_spec(f"sknetpop.{name}")
    ):
        return importlib.import_module(f"sknetpop.{name}")
    raise AttributeError(f"module 'sknetpop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
