"""
Choosing a distance
===================

The distance decides what "typical" means. There are two choices to make.
"""

import matplotlib.pyplot as plt
import numpy as np

from sknetpop import distances
from sknetpop.distributions import SIM
from sknetpop.plotting import plot_map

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
# them well. A permutation test says how much of the variation the groups explain.

rng = np.random.default_rng(0)
shared = [(0, 1, 2, 0), (3, 3, 4), (5, 6, 7, 5)]
X = [
    [x[k] for k in rng.permutation(len(x))]
    for own in [(1, 4, 6), (7, 2, 2)]
    for x in SIM([*shared, own], 3.7, 8).sample(40, rng)
]
groups = np.repeat(["first group", "second group"], 40)
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for ax, metric in zip(axes, ["edit", "matching"], strict=True):
    result = distances.group_test(X, groups, metric=metric, random_state=0)
    plot_map(X, groups, metric=metric, ax=ax)
    ax.set_title(f"{metric}: the groups explain {result.explained:.0%}")
axes[0].get_legend().remove()
