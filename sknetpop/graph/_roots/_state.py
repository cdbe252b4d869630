"""What a file holds of a fitted PAPER."""

from typing import Any

import numpy as np

from sknetpop._core.storage import checks, optional, private
from sknetpop.graph._roots._samplers import ForestSampler, SequentialSampler
from sknetpop.mcmc._api import stored_diagnostics, stored_run


def _check_graph(graph: Any, place: str, sizes: checks.Sizes) -> None:
    edges = checks.array(np.bool_, None, empty=True)
    checks.sparse_matrix("nodes", "nodes", edges)(graph, place, sizes)
    sizes["graph"] = graph


_PARAMETER = checks.number(0, infinite=True)
STATE = {
    "graph": private(_check_graph),
    "run": private(checks.any_of(stored_run(ForestSampler), stored_run(SequentialSampler))),
    "traces": private(checks.mapping(checks.TEXT, checks.floats("chains", "draws", infinite=True))),
    "nodes_": checks.array(np.generic, "nodes"),
    "root_proba_": checks.probabilities("nodes"),
    "n_roots_proba_": checks.probabilities(None),
    "membership_": checks.probabilities("nodes", "communities", empty=True),
    "community_frequencies_": checks.probabilities("communities", empty=True),
    "community_root_proba_": optional(checks.probabilities("nodes", "communities", empty=True)),
    "n_large_trees_proba_": optional(checks.probabilities(None)),
    "labels_": checks.integers("nodes", low=-1, below="communities"),
    "alpha_": _PARAMETER,
    "noise_rate_": optional(_PARAMETER),
    "noise_alpha_": optional(_PARAMETER),
    "diagnostics_": stored_diagnostics(root_agreement=checks.FIGURE),
}
HAS_TRACES = checks.holds(lambda model, _: "n_leaves" in model._traces, "have its traces")
