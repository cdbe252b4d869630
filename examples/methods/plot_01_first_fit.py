"""
A first fit
===========

Draw simulated weeks from a known model, and see the fit recover it.
"""

from sknetpop import SISEstimator
from sknetpop.distributions import SIS
from sknetpop.plotting import plot_alignment, plot_observation

places = ["Food", "Gym", "Home", "Park", "Shop", "Work"]
week = [("Home", "Work", "Gym", "Home"), ("Home", "Work", "Food"), ("Park", "Shop")]
X = SIS(week, gamma=3.2, vertices=places).sample(80, random_state=0)

plot_observation(X[0]).set_title("One observation")

# %%
# The fit needs no tuning. Its summary gives the typical observation (the mode), how closely the
# observations keep to it (gamma), and whether to trust both.

model = SISEstimator(random_state=0).fit(X)
print(model.summary())

# %%
# Here are a typical observation and a far one. Under this model, far more entries are added than
# lost, because there are so many more ways to add one.

plot_alignment(model, X, quantiles=[0.5, 0.95])

# %%
# None marks a missing entry.

gapped = [[("Home", "Work", None, "Home"), ("Park", None)]]
print(model.predict(gapped))
print(model.vertices_, model.predict_proba(gapped).round(3), sep="\n")
