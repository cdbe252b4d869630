"""
The graph baselines
===================

A common short cut is to count each person's steps in a graph, and to summarise the graphs. This
shows what that keeps and what it loses, on simulated data.
"""

from sknetpop import CER, SNF, MajorityVote, RoundedMean, SIMEstimator
from sknetpop.distributions import SIM
from sknetpop.plotting import plot_graphs, plot_observation
from sknetpop.preprocessing import GraphAggregator

days = [("Home", "Food", "Work")] * 2 + [("Park", "Food", "Shop"), ("Shop", "Home")]
X = SIM(days, 3.4, ["Food", "Home", "Park", "Shop", "Work"]).sample(80, random_state=0)

models = {
    "Majority vote": MajorityVote(),
    "CER": CER(random_state=0),
    "Rounded mean": RoundedMean(),
    "SNF": SNF(random_state=0),
    "SIM": SIMEstimator(random_state=0),
}
for model in models.values():
    model.fit(X)
plot_graphs({"One observation": X[0], "The typical graph, by SNF": models["SNF"]})

# %%
# All five find these edges. But no graph can say where someone goes who came to Food from the park.
# The mode can, and so it predicts better.

plot_observation(models["SIM"].mode_)
held_out = SIM(days, 3.4, models["CER"].vertices_).sample(80, random_state=1)
for title, model in models.items():
    print(f"{model.score(held_out):.2f} {title}")

# %%
# The graph estimators also take adjacency matrices, and sparse or networkx graphs.

stack = GraphAggregator(multigraph=False, directed=False).fit_transform(X)
print(f"The chance that a pair differs from the mode: {CER().fit(stack).alpha_:.3f}")
