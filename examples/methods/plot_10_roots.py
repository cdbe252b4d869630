"""
Where a network started
=======================

A network keeps traces of the order in which it grew. :class:`~sknetpop.graph.PAPER` reads them, to
find its first nodes and the communities that grew from each.
"""

import networkx as nx
import numpy as np

from sknetpop.graph import PAPER, make_paper_graph
from sknetpop.plotting import plot_roots

# %%
# This simulated network has one root. A confidence set holds it with the stated probability.

graph, truth = make_paper_graph(n_nodes=1000, n_edges=1500, alpha=1, random_state=0)
model = PAPER(n_jobs=2, random_state=0).fit(graph)
print(f"The true root is node {truth.roots[0]}, and alpha is estimated as {model.alpha_:.1f}.")
for level in (0.8, 0.95):
    nodes = model.confidence_set(level)
    print(f"The {level:.0%} set has {len(nodes)} nodes. Holds the root: {truth.roots[0] in nodes}")

# %%
# Zachary's karate club split in two, around its instructor (0) and its president (33). With two
# roots, each tree is a community. The arrows show one draw of the hidden forest.

club = nx.Graph(nx.karate_club_graph().edges)
model = PAPER(n_roots=2, n_jobs=2, random_state=0).fit(club)
plot_roots(model, parents=model.sample_histories(random_state=0).parents[0])

# %%
# Some members could be on either side.

for k in np.argsort(model.membership_.max(axis=1))[:3]:
    print(f"Member {model.nodes_[k]}: {model.membership_[k].round(2)}")

# %%
# Who joined first? These are the members with the fewest others before them.

model.arrival_times().nsmallest(5, "mean").round(1)
