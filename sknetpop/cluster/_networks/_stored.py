"""What a file holds of a fitted NetworkMixture."""

from sknetpop._core.encoding import VERTICES
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.storage import checks, optional, private, record
from sknetpop.cluster._networks._sampler import (
    NetworkSampler,
    stored_rates,
    stored_representatives,
)
from sknetpop.mcmc._api import stored_diagnostics, stored_run

STORED_FIELDS = {
    "space": private(record(GraphSpace)),
    "vertices_": VERTICES,
    "run": private(stored_run(NetworkSampler)),
    "n_clusters_": checks.integer(1, size="clusters"),
    "n_clusters_proba_": checks.probabilities(None),
    "membership_": checks.probabilities("rows of X", "clusters"),
    "labels_": checks.integers("rows of X", below="clusters"),
    "weights_": checks.probabilities("clusters"),
    "false_positive_rates_": checks.probabilities("clusters"),
    "false_negative_rates_": checks.probabilities("clusters"),
    "false_positive_draws_": checks.probabilities("chains", "draws", "clusters"),
    "false_negative_draws_": checks.probabilities("chains", "draws", "clusters"),
    "weight_draws": private(checks.probabilities("chains", "draws", "clusters")),
    "log_likelihoods": private(checks.floats("chains", "draws")),
    "rates": private(stored_rates("thinned", "clusters"), "_thinned_rates"),
    "weights": private(
        checks.floats("thinned", "clusters", low=1e-305, high=checks.ONE), "_thinned_weights"
    ),
    "representatives": private(
        stored_representatives("thinned", "clusters"), "_thinned_representatives"
    ),
    "edge_proba_": checks.probabilities("clusters", "vertices", "vertices"),
    "representatives_": checks.integers("clusters", "vertices", "vertices", below=2),
    "block_densities_": checks.probabilities("clusters", "blocks", "blocks"),
    "block_labels_": checks.integers("clusters", "vertices", below="blocks"),
    "block_proba_": optional(checks.probabilities("clusters", "vertices", "blocks")),
    "diagnostics_": stored_diagnostics(label_agreement=checks.FIGURE),
}
IS_BINARY = checks.holds(lambda model, _: model._space.binary, "have binary edges")
