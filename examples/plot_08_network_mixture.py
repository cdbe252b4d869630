"""
Clustering networks
===================

Three simulated networks are each observed many times with errors. The sparse mixture finds how many
there are, what they look like, and how noisy the observations are.
"""

import networkx as nx
import numpy as np
from sklearn.metrics import adjusted_rand_score

from sknetpop.cluster import NetworkMixture
from sknetpop.plotting import plot_components

rng = np.random.default_rng(0)
densities = [[0.8, 0.1], [0.1, 0.7]]
truth = [nx.stochastic_block_model([size, 20 - size], densities, seed=size) for size in (5, 10, 14)]
groups = rng.choice(3, size=120, p=[0.5, 0.3, 0.2])
clean = np.array([nx.to_numpy_array(graph) for graph in truth])[groups]
noisy = np.triu(rng.random(clean.shape) < np.where(clean, 0.75, 0.1), 1)
X = noisy | noisy.swapaxes(1, 2)

model = NetworkMixture(n_components=8, n_blocks=2, sparse=True, random_state=0).fit(X)
print(
    f"{model.n_clusters_} clusters, adjusted Rand index", adjusted_rand_score(groups, model.labels_)
)
plot_components(model)

# %%
# With a shared representative, clusters differ only in their noise. That finds the bad scans among
# copies of one network.

copies = X[groups == 0].copy()
spurious = np.triu(rng.random((5, 20, 20)) < 0.3, 1)
copies[:5] |= spurious | spurious.swapaxes(1, 2)
outliers = NetworkMixture(2, shared_representative=True, random_state=0).fit(copies)
print(np.flatnonzero(outliers.labels_ == 1), outliers.false_positive_rates_.round(2))
