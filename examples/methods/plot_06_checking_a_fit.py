"""
Checking a fit
==============

Converged chains show that the posterior is right for the model. They do not show that the model is
right for the data. In this simulated population, each person repeats habits of their own.
"""

from sknetpop import SIMEstimator
from sknetpop.datasets import make_checkins
from sknetpop.diagnostics import predictive_check
from sknetpop.plotting import plot_predictive_check, plot_trace
from sknetpop.preprocessing import CheckinSequencer

X = CheckinSequencer().fit_transform(make_checkins(60, population="personal", random_state=0))
model = SIMEstimator(max_path_length=5, max_paths=14, n_jobs=2, random_state=0).fit(X)
plot_trace(model)

# %%
# The chains agree, and yet people simulated from the fit are unlike the real ones. The bars show
# simulated samples, and the line shows the data.

check = predictive_check(model, random_state=0)
plot_predictive_check(check)
check.table.round(3)

# %%
# The summary runs the same check. It also gives the Fréchet median, which assumes no model.

print(model.summary())

# %%
# Data that do come from the model pass.

X = CheckinSequencer().fit_transform(make_checkins(60, random_state=0))
print(predictive_check(SIMEstimator(random_state=0).fit(X), random_state=0).verdict)
