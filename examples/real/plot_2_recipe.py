"""
A recipe from its recordings
============================

People were filmed while they cooked, and many of them skipped or swapped steps on purpose. Can the
recipe be read back from what they did? The data are CaptainCook4D, by Peddi and others.
"""

import sys
import textwrap

import matplotlib.pyplot as plt

from sknetpop import ConsensusEstimator
from sknetpop.datasets import fetch_captaincook
from sknetpop.plotting import plot_consensus

try:
    kitchen = fetch_captaincook()
except OSError as error:
    sys.exit(f"This example is skipped. {error}")

# %%
# Each recording is one path, whose entries are the numbers of the steps.

recordings = kitchen.data.loc["Microwave Egg Sandwich"]
model = ConsensusEstimator(n_draws=8000, n_jobs=2, random_state=0).fit(recordings)
print(f"The recipe, from {len(recordings)} recordings:")
for step in model.mode_[0]:
    print(f"{step:>3}  {textwrap.shorten(kitchen.steps[step], 80, placeholder=' ...')}")

# %%
# These recordings run from the nearest to the recipe towards the furthest. A step that was moved
# shows as lost in one place and added in another.

plot_consensus(model, recordings, n_copies=6)
plt.show()

# %%
# The muffin can be cut at almost any time, so several orders fit nearly as well. The support in the
# figure says how sure the model is of each step in its place.

print(f"This exact order has the probability {model.mode_probability_:.2f}.")
