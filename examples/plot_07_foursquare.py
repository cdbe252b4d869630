"""
The paper's analysis of check-ins
=================================

This follows section 6 of Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks
via Distance Metrics". To run it on the Foursquare data of Yang, Zhang, Zheng and Yu, give it their
file or its zip, and a category tree::

    python plot_07_foursquare.py dataset_TSMC2014_NYC.txt categories.csv

With no arguments it uses simulated data, as here. Without a tree, it keeps the eight commonest
categories and merges the rest.
"""

import sys

import matplotlib.pyplot as plt
from scipy import stats

from sknetpop import CER, SNF, MajorityVote, RoundedMean, SIMEstimator, plotting
from sknetpop.datasets import load_foursquare, make_checkins
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer, NeighborhoodSelector

files = sys.argv[1:]
if len(files) == 2:
    log = load_foursquare(files[0], vertex="category_id")
    log = CategoryMapper(files[1], on_unknown="drop").fit_transform(log)
elif files:
    log = load_foursquare(files[0])
    common = log["vertex"].value_counts().index[:8]
    log["vertex"] = log["vertex"].where(log["vertex"].isin(common), "Other")
else:
    log = make_checkins(150, path_metric="lsp", gamma=3.2, random_state=0)

# %%
# A path is a day with two or more check-ins. The paper takes one month and the users with ten such
# days, and of those the 100 who are most alike. They vary less than everybody, so their gamma is
# higher than that of the population, which is 3.2 in the simulated data.

month = {"start": "2012-04-12", "end": "2012-05-12", "min_paths": 10} if files else {}
users = CheckinSequencer(min_path_length=2, **month).fit_transform(log)
X = NeighborhoodSelector(min(100, len(users)), path_metric="lsp").fit_transform(users)

model = SIMEstimator(
    path_metric="lsp",
    min_path_length=2,
    prior_precision=3.0,
    gamma_prior=stats.gamma(5, scale=1 / 1.67),
    n_jobs=2,
    random_state=0,
).fit(X)
print(model.summary())

# %%
# The mode beside its two nearest users, as in the paper's Figures 11 to 13. On real check-ins the
# mode is tiny, and the summary says that the model does not fit: see :doc:`../choosing`.

plotting.plot_alignment(model, X)

# %%
# The draws of gamma, and what a value of gamma means, as in Figure 14.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
plotting.plot_trace(model, ax=left)
plotting.plot_distance_by_gamma(model, random_state=0, ax=right)

# %%
# Summaries of the aggregate graphs, as in Figure 15.

graphs = {type(x).__name__: x.fit(X) for x in (CER(), MajorityVote(), SNF(), RoundedMean())}
plotting.plot_graphs({**graphs, "The SIM mode, aggregated": model})
plt.show()
