"""
A first fit
===========

Draw simulated observations from a known model, and see the fit recover it.
"""

import matplotlib.pyplot as plt

from sknetpop import SISEstimator
from sknetpop.distributions import SIS

places = ["Food", "Gym", "Home", "Park", "Shop", "Work"]
week = [("Home", "Work", "Gym", "Home"), ("Home", "Work", "Food"), ("Park", "Shop")]
X = SIS(week, gamma=3.0, vertices=places).sample(80, random_state=0)

model = SISEstimator(random_state=0).fit(X)
print(model.summary())
plt.hist(model.gamma_draws_.ravel())
