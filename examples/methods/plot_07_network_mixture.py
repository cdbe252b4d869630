"""
Clustering networks
===================

Three simulated networks are each observed many times with errors. The sparse mixture finds how many
there are, what they look like, and how noisy the observations are.
"""

import numpy as np
from sklearn.metrics import adjusted_rand_score

from sknetpop.cluster import NetworkMixture
from sknetpop.datasets import make_networks
from sknetpop.plotting import plot_components

densities, sizes = [[[0.8, 0.1], [0.1, 0.7]]] * 3, [[5, 15], [10, 10], [14, 6]]
X, truth = make_networks(120, densities, sizes, weights=[5, 3, 2], random_state=0)
groups = truth.labels

model = NetworkMixture(n_components=8, n_blocks=2, sparse=True, random_state=0).fit(X)
print(
    f"{model.n_clusters_} clusters, adjusted Rand index", adjusted_rand_score(groups, model.labels_)
)
plot_components(model)

# %%
# The number of blocks in the representatives has a score of its own, which is highest at two.

for n_blocks in (1, 2, 3):
    fit = NetworkMixture(3, n_blocks, random_state=0).fit(X)
    print(f"n_blocks={n_blocks}: {fit.block_icl().sum():.0f}")

# %%
# With a shared representative, clusters differ only in their noise. That finds the bad scans among
# copies of one network.

copies = X[groups == 0].copy()
spurious = np.triu(np.random.default_rng(0).random((5, 20, 20)) < 0.3, 1)
copies[:5] |= spurious | spurious.swapaxes(1, 2)
outliers = NetworkMixture(2, shared_representative=True, random_state=0).fit(copies)
print(np.flatnonzero(outliers.labels_ == 1), outliers.false_positive_rates_.round(2))
