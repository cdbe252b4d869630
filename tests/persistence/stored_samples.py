"""The sample files of the storage format, all fitted to simulated data.

Run this to write the samples that the current format lacks. It never replaces one, since they stand
for the files that users hold. To pin the files of a release, run it with that release installed,
and name a new folder, such as ``format_2_f840ff3``.
"""

import importlib.util
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import sknetpop
from sknetpop import calibration, cluster, epidemic, impute, preprocessing
from sknetpop._core.storage.records import LAYOUTS
from sknetpop._core.storage.upgrades import FORMAT_VERSION
from sknetpop.distances import OptimalMatching, lcs_distance
from sknetpop.graph import PAPER
from sknetpop.persistence import save_model

WORK, PARK = ("home", "work", "home"), ("park", "café")
X = [[WORK, PARK], [WORK, ("park",)], [PARK, WORK], [("home", "work"), PARK], [WORK, PARK]] * 2
GAPPED = [[("home", None, "home"), (None, "café")]]
EDGES = [(0, 1), (0, 2), (0, 3), (1, 2), (3, 4), (4, 5), (4, 6), (5, 6)]
LOG = pd.DataFrame(
    [
        (user, pd.Timestamp(2024, 1, 1 + day, 8 + hour), vertex)
        for user, paths in enumerate(X)
        for day, path in enumerate(paths)
        for hour, vertex in enumerate(path)
    ],
    columns=["user", "time", "vertex"],
)
TREE = pd.DataFrame(
    {
        "id": ["in", "out", "home", "work", "park", "café"],
        "name": ["in", "out", "home", "work", "park", "café"],
        "parent": [None, None, "in", "in", "out", "out"],
    }
)
FUNCTIONS = {"path_metric": lcs_distance}
CHAINS = {"n_chains": 2, "n_draws": 10, "n_warmup": 10, "random_state": 0, "warm_start": True}
EXCHANGE = {"algorithm": "exchange", "exchange_params": {"aux_burn_in": 5, "aux_lag": 2}}


CASES = pd.DataFrame({"date": range(9), "cases": 5, "a": 1, "b": 2, "x": np.arange(9) % 2})


HAS_NUMPYRO = importlib.util.find_spec("numpyro") is not None


def can_open(path):
    return path.stem != "renewal" or HAS_NUMPYRO


def renewal_model():
    def with_prior(prior):
        return epidemic.Regression("x", coefficient_prior=prior)

    reproduction = epidemic.Regression(
        "x + (1 | x) + rw()",
        intercept_prior=epidemic.shifted_gamma(1, 1, 0.5),
        coefficient_prior=epidemic.Horseshoe(),
        covariance_prior=epidemic.CovariancePrior(),
    )
    observed = [
        epidemic.Observed("a", ascertainment=with_prior(epidemic.Lasso())),
        epidemic.Observed("b", ascertainment=with_prior(epidemic.ProductNormal())),
    ]
    return epidemic.RenewalModel(
        {1: 1}, reproduction, observed, algorithm="prior", n_chains=1, n_draws=5, random_state=0
    )


def unfitted_samples():
    needing_jax = {"renewal": renewal_model()} if HAS_NUMPYRO else {}
    return needing_jax | {
        "sis": sknetpop.SISEstimator(**CHAINS),
        "sim": sknetpop.SIMEstimator("lsp", **CHAINS),
        "sim_exchange": sknetpop.SIMEstimator(lcs_distance, **CHAINS, **EXCHANGE),
        "consensus": sknetpop.ConsensusEstimator(**CHAINS),
        "consensus_map": sknetpop.ConsensusEstimator(ordered=False, algorithm="map"),
        "imputer": impute.CheckinImputer(preprocessing.CheckinSequencer(), random_state=0),
        "frechet": sknetpop.FrechetMean(search=True, n_bootstrap=3, random_state=0),
        "frechet_costs": sknetpop.FrechetMean("dtw", OptimalMatching.from_transitions(X)),
        "majority": sknetpop.MajorityVote(),
        "rounded": sknetpop.RoundedMean(),
        "cer": sknetpop.CER(n_draws=10, random_state=0),
        "snf": sknetpop.SNF(n_draws=10, random_state=0),
        "snf_exchange": sknetpop.SNF(**CHAINS, **EXCHANGE),
        "markov": sknetpop.MarkovBaseline(adapt=True),
        "markov_order_2": sknetpop.MarkovBaseline(2, adapt=True),
        "markov_auto": sknetpop.MarkovBaseline("auto", adapt=True),
        "sim_with_gaps": sknetpop.SIMEstimator(**CHAINS),
        "mixture_with_gaps": cluster.SphericalMixture(2, **CHAINS),
        "calibrated": calibration.CalibratedPredictor(sknetpop.SISEstimator(**CHAINS), cv=2),
        "network_mixture": cluster.NetworkMixture(2, **CHAINS),
        "spherical_mixture": cluster.SphericalMixture(2, **CHAINS),
        "topics": cluster.PathTopicModel(2, **CHAINS),
        "roots": PAPER(2, **CHAINS),
        "roots_sequential": PAPER(noise="sequential", **CHAINS),
        "aggregator": preprocessing.GraphAggregator(),
        "pipeline": make_pipeline(
            preprocessing.CategoryMapper(TREE),
            preprocessing.CheckinSequencer(),
            preprocessing.CategoryMapper({"in": 0, "out": 1}),
            preprocessing.NeighborhoodSelector(8),
            sknetpop.MarkovBaseline(),
        ),
    }


def checkpointed(path):
    return sknetpop.SISEstimator(n_chains=2, n_draws=10, random_state=0, checkpoint=path)


def training_data(name):
    if name == "renewal":
        return CASES
    if name.endswith("with_gaps"):
        return X + GAPPED * 2
    return EDGES if name.startswith("roots") else LOG if name in ("pipeline", "imputer") else X


def answers(name, model):
    """Return what a user would ask of the sample."""
    if name.startswith("roots"):
        return np.column_stack([model.root_proba_, model.membership_])
    if name == "pipeline":
        return np.array([model.score(LOG)])
    if name == "imputer":
        return model.predict_proba(LOG.assign(vertex=LOG["vertex"].mask(LOG.index % 9 == 0)))
    if name == "renewal":
        return model.infections().to_numpy()
    if name == "aggregator":
        return model.transform(X[:2])
    return model.predict_proba(X[:2] if name == "network_mixture" else GAPPED)


def declared_fields():
    return {tag: sorted(layout.fields) for tag, layout in sorted(LAYOUTS.items())}


def write_missing_samples(folder_name=f"format_{FORMAT_VERSION}"):
    folder = Path(__file__).parent / folder_name
    folder.mkdir(exist_ok=True)
    for name, model in unfitted_samples().items():
        path = folder / f"{name}.sknetpop"
        if not path.exists():
            save_model(model.fit(training_data(name)), path)
            path.with_suffix(".json").write_text(json.dumps(answers(name, model).tolist()) + "\n")
    path = folder / "fields.json"
    pinned = declared_fields() | (json.loads(path.read_text()) if path.exists() else {})
    lines = [f"{json.dumps(tag)}: {json.dumps(pinned[tag])}" for tag in sorted(pinned)]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if not (path := folder / "sis.checkpoint").exists():
        draws = checkpointed(path).fit(X).gamma_draws_
        (folder / "checkpoint.json").write_text(json.dumps(draws.tolist()) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    write_missing_samples(*sys.argv[1:])
