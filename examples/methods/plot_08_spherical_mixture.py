"""
Groups with a typical week each
===============================

A simulated population holds commuters and students. BIC chooses the number of groups.
"""

import warnings

from sklearn.exceptions import ConvergenceWarning

from sknetpop.cluster import SphericalMixture
from sknetpop.distributions import SIM
from sknetpop.io import DataWarning
from sknetpop.plotting import plot_components

places = ["Bar", "Food", "Gym", "Home", "School", "Work"]
commuter = [("Home", "Work", "Home"), ("Home", "Work", "Gym", "Home"), ("Food",)]
student = [("Home", "School", "Bar"), ("School", "Food", "School")]
X = SIM(commuter, 3.6, places).sample(50, 0) + SIM(student, 3.1, places).sample(30, 1)

with warnings.catch_warnings():
    # With more components than groups, the data say little about the spare one, and the fit warns.
    warnings.simplefilter("ignore", DataWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    options = {"n_chains": 2, "n_draws": 200, "n_warmup": 100, "n_jobs": 2, "random_state": 0}
    fits = [SphericalMixture(size, **options).fit(X) for size in (1, 2, 3)]
print({model.n_components: round(model.bic(X)) for model in fits})

best = min(fits, key=lambda model: model.bic(X))
plot_components(best)

# %%
# The known entries say which group someone is in, and so what a missing entry was.

print(best.predict_cluster([commuter, student]))
print(best.predict([[*week[1:], ("Home", None, week[0][2])] for week in (commuter, student)]))
