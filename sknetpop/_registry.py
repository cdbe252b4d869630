"""The list of estimators, from which the command, saved models and the contract tests all work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sklearn.base import clone

from sknetpop import (
    baselines,
    calibration,
    cluster,
    consensus,
    epidemic,
    graph,
    impute,
    preprocessing,
    spherical,
)
from sknetpop._core.base import PathEstimator


@dataclass(frozen=True)
class Registration:
    """An estimator under one name. A class may have several, with different settings."""

    name: str
    kind: Any
    #: The parameters that this name stands for.
    settings: Mapping[str, Any] = field(default_factory=dict)
    #: Further parameters for ``sknetpop compare``, which fits every fold and so wants short chains.
    in_comparison: Mapping[str, Any] = field(default_factory=dict)
    #: When to choose it, as the rest of a sentence that starts with its name, for ``fit --help``.
    advice: str = ""
    #: The values of ``--algorithm`` that it takes besides "auto", and what the help calls each.
    algorithms: Mapping[str, str] = field(default_factory=dict)
    #: Whether its predictions are too sure on real data. ``compare --calibrate`` then adds a
    #: calibrated form of it by default.
    is_overconfident: bool = False

    def make(self) -> Any:
        """Return a new estimator that is not fitted."""
        return clone(self.kind(**self.settings))


_SHORT_CHAINS = {"n_chains": 2, "n_draws": 150, "n_warmup": 50}
_EXCHANGE = {"exchange": "the published scheme"}
REGISTRY = (
    Registration("SIM", spherical.SIMEstimator, algorithms=_EXCHANGE, is_overconfident=True),
    Registration("SIS", spherical.SISEstimator, algorithms=_EXCHANGE, is_overconfident=True),
    Registration(
        "Consensus",
        consensus.ConsensusEstimator,
        in_comparison=_SHORT_CHAINS,
        advice="suits repeats of one thing",
        algorithms={"map": "a search"},
    ),
    Registration(
        "UnorderedConsensus",
        consensus.ConsensusEstimator,
        settings={"ordered": False},
        in_comparison=_SHORT_CHAINS,
        algorithms={"map": "a search"},
    ),
    Registration("Imputer", impute.CheckinImputer, advice="fills gaps best"),
    Registration("FrechetMean", baselines.FrechetMean),
    Registration("MajorityVote", baselines.MajorityVote),
    Registration("RoundedMean", baselines.RoundedMean),
    Registration("CER", baselines.CER),
    Registration("SNF", baselines.SNF, algorithms=_EXCHANGE),
    Registration("Frequency", baselines.MarkovBaseline, {"order": 0}),
    Registration("Markov", baselines.MarkovBaseline),
    Registration("SecondOrderMarkov", baselines.MarkovBaseline, {"order": 2}),
    Registration("AdaptiveMarkov", baselines.MarkovBaseline, {"adapt": True}),
    Registration("AutoMarkov", baselines.MarkovBaseline, {"order": "auto", "adapt": True}),
    Registration(
        "SphericalMixture",
        cluster.SphericalMixture,
        in_comparison=_SHORT_CHAINS | {"n_components": 3},
    ),
    Registration(
        "PathTopicModel",
        cluster.PathTopicModel,
        in_comparison=_SHORT_CHAINS,
        advice="finds people's routines",
    ),
    Registration(
        "CalibratedSIM", calibration.CalibratedPredictor, {"estimator": spherical.SIMEstimator()}
    ),
    Registration("NetworkMixture", cluster.NetworkMixture),
    Registration("PAPER", graph.PAPER),
    Registration("RenewalModel", epidemic.RenewalModel, {"generation": {1: 1.0}}),
    Registration("CategoryMapper", preprocessing.CategoryMapper, {"mapping": {}}),
    Registration("CheckinSequencer", preprocessing.CheckinSequencer),
    Registration("GraphAggregator", preprocessing.GraphAggregator),
    Registration("NeighborhoodSelector", preprocessing.NeighborhoodSelector),
)
#: The estimators that fill gaps in paths, by name. The command's ``--calibrate`` wraps any of them.
ON_PATHS = {
    entry.name: entry
    for entry in REGISTRY
    if issubclass(entry.kind, PathEstimator) and "estimator" not in entry.settings
}


def find_name(text: str) -> str:
    """Return the name in ``ON_PATHS`` for a name or a class in any case, or else the text."""
    by_name = {name.lower(): name for name in ON_PATHS}
    by_class = {
        entry.kind.__name__.lower(): name for name, entry in ON_PATHS.items() if not entry.settings
    }
    return (by_class | by_name).get(text.lower(), text)
