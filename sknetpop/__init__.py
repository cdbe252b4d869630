"""Bayesian models for populations of interaction networks."""

try:
    from sknetpop._core import flat  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"sknetpop was imported from {__path__[0]}, where its compiled kernels are missing. If "
        "that is a source checkout, it hides any installed copy: run Python from another folder, "
        "or build the kernels in place with `pip install -e .`."
    ) from error

from sknetpop._core.version import __version__
from sknetpop.baselines import CER, SNF, FrechetMean, MajorityVote, MarkovBaseline, RoundedMean
from sknetpop.consensus import ConsensusEstimator
from sknetpop.spherical import SIMEstimator, SISEstimator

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
