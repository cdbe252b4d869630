"""
Choosing a distance
===================

The distance decides what "typical" means. There are two choices to make.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import AgglomerativeClustering

from sknetpop import distances
from sknetpop.distributions import SIM

# %%
# Between paths, LCS forgives a stop on the way. LSP counts only an unbroken run as shared.

direct, with_a_stop = ("Home", "Work", "Gym", "Home"), ("Home", "Work", "Food", "Gym", "Home")
print("LCS:", distances.lcs_distance(direct, with_a_stop))
print("LSP:", distances.lsp_distance(direct, with_a_stop))

# %%
# Between observations, the edit distance keeps the order of the paths. The matching distance
# ignores it.

ann, bob = [direct, ("Park", "Shop")], [("Park", "Shop"), with_a_stop]
print("edit:", distances.edit_distance(ann, bob))
print("matching:", distances.matching_distance(ann, bob))
print(distances.align(ann, bob, metric="matching").pairs)

# %%
# Take two simulated groups, whose days come in random order. Only the matching distance separates
# them well. Either matrix suits scikit-learn's ``metric="precomputed"``.

rng = np.random.default_rng(0)
shared = [(0, 1, 2, 0), (3, 3, 4), (5, 6, 7, 5)]
X = [
    [x[k] for k in rng.permutation(len(x))]
    for own in [(1, 4, 6), (7, 2, 2)]
    for x in SIM([*shared, own], 4.6, 8).sample(20, rng)
]
figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for ax, metric in zip(axes, ["edit", "matching"], strict=True):
    matrix = distances.pairwise_distances(X, metric=metric, normalize=True)
    image = ax.imshow(matrix, vmin=0, vmax=0.8, cmap="cividis")
    ax.set(title=metric, xlabel="Observation")
    clustering = AgglomerativeClustering(2, metric="precomputed", linkage="average")
    print(f"{metric:>8}:", "".join(map(str, clustering.fit_predict(matrix))))
figure.colorbar(image, label="Normalised distance")
