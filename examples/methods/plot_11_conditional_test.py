"""
Is this pattern surprising?
===========================

Busy nodes make triangles, and answer each other's links, by chance alone. A conditional test
compares a network with others that have the same degrees or strengths.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from sknetpop.graph import conditional_test
from sknetpop.plotting import plot_null_distribution

# %%
# Does Zachary's karate club have more triangles than its members' degrees explain?

club = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
triangles = conditional_test(club, "triangles", random_state=0)
print(triangles)

# %%
# These simulated counts of trips between eight places include some return journeys. The null draws
# keep each place's departures and arrivals, and have no trips between places 0 and 1. Within
# those limits each trip is independent of the others.

rng = np.random.default_rng(0)
size = rng.gamma(4, 0.4, 8)
trips = rng.poisson(np.outer(size, size) * rng.exponential(1, (8, 8)))
trips += rng.binomial(trips, 0.5).T
np.fill_diagonal(trips, 0)
trips[0, 1] = trips[1, 0] = 0

returns = conditional_test(
    trips,
    "reciprocity",
    keep="independence",
    forbidden=[(0, 1), (1, 0)],
    random_state=0,
)
print(returns)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
plot_null_distribution(triangles, ax=left).set_xlabel("Triangles in the club")
plot_null_distribution(returns, ax=right).set_xlabel("Share of the trips that are returned")
plt.show()
