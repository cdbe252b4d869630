"""
How fast is an epidemic spreading?
==================================

In this simulated epidemic, a lockdown brings the reproduction number R from 1.6 down to 0.75. The
model sees only the daily cases. This example needs the extra ``sknetpop[epidemic]``.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sknetpop.epidemic import RenewalModel, discretize_delay, make_epidemic
from sknetpop.plotting import plot_epidemic

generation = discretize_delay(stats.gamma(4, scale=1.2), min_lag=1)
frame = make_epidemic(generation, np.interp(range(80), [30, 40], [1.6, 0.75]), random_state=0)

model = RenewalModel(generation, n_jobs=2, random_state=0).fit(frame[:66])
print(model.summary())

# %%
# By default R follows a random walk. The last two weeks were held out, so the right panel ends with
# a forecast, whose interval widens because the walk goes on.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
plot_epidemic(model, ax=left)
left.plot(frame["date"][6:66], frame["R"][6:66], ":", color="black", label="the true R")
left.legend(frameon=False, fontsize="small")
plot_epidemic(model, frame, quantity="cases", ax=right)
right.axvline(frame["date"][65], color="grey", linewidth=0.8)
plt.show()
