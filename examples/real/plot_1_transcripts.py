"""
The true sentence from seven typed copies
=========================================

Seven people listened to one audio clip and typed what they heard. What was said? The data are
CrowdSpeech, by Pavlichenko, Stelmakh and Ustalov.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from sknetpop import ConsensusEstimator, FrechetMean
from sknetpop.datasets import fetch_crowdspeech
from sknetpop.distances import levenshtein_distance
from sknetpop.plotting import plot_consensus

try:
    speech = fetch_crowdspeech()
except OSError as error:
    sys.exit(f"This example is skipped. {error}")

# %%
# Take the first short clip that nobody typed correctly. Each copy is one path of words.

clip = next(
    clip
    for clip, truth in speech.target.items()
    if 8 <= len(truth[0]) <= 14 and truth not in speech.data.loc[clip].tolist()
)
copies = speech.data.loc[clip]
model = ConsensusEstimator(n_draws=2000, random_state=0).fit(copies)
print("Said: ", *speech.target[clip][0])
print("Found:", *model.mode_[0])

# %%
# The number under each word is the probability that it belongs there. Each copy is named after its
# typist's number.

plot_consensus(model, copies, n_copies=7)
plt.show()

# %%
# One clip proves little, so compare 200 with their true texts. ``algorithm="map"`` finds the mode
# in about a millisecond. The medoid is the copy that lies nearest to the others.

methods = {
    "The first copy": lambda X: X.iloc[0],
    "The medoid": lambda X: FrechetMean("edit", "levenshtein", power=1).fit(X).mean_,
    "The consensus": lambda X: ConsensusEstimator(algorithm="map").fit(X).mode_,
}
truths = speech.target.sort_index().iloc[:200].str[0]
for name, method in methods.items():
    errors = [levenshtein_distance(method(speech.data.loc[k])[0], x) for k, x in truths.items()]
    print(f"{name}: {np.sum(errors) / truths.map(len).sum():.1%} of the words are wrong")
