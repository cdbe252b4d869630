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
# Each copy is one path of words. Look at the short clips that none of the typists got right. Their
# mistakes often differ, and then the consensus can be right where every copy is wrong.

search = ConsensusEstimator(algorithm="map")
hard = [
    clip
    for clip, truth in speech.target.sort_index().items()
    if 8 <= len(truth[0]) <= 14 and truth not in speech.data.loc[clip].tolist()
]
solved = [clip for clip in hard if search.fit(speech.data.loc[clip]).mode_ == speech.target[clip]]
print(f"The consensus is exactly right in {len(solved)} of {len(hard)} such clips.")

# %%
# This is the first of those. The number under each word is the probability that it belongs there,
# and each copy is named after its typist's number.

copies = speech.data.loc[solved[0]]
model = ConsensusEstimator(n_draws=2000, random_state=0).fit(copies)
plot_consensus(model, copies, n_copies=7)
plt.show()

# %%
# In most of these clips, though, the typists share a mistake, and no consensus can mend that.

clip = next(clip for clip in hard if clip not in solved)
print("Said: ", *speech.target[clip][0])
print("Found:", *search.fit(speech.data.loc[clip]).mode_[0])

# %%
# Now compare the first 200 clips of any kind with their true texts. The medoid is the copy that
# lies nearest to the others.

methods = {
    "The first copy": lambda X: X.iloc[0],
    "The medoid": lambda X: FrechetMean("edit", "levenshtein", power=1).fit(X).mean_,
    "The consensus": lambda X: search.fit(X).mode_,
}
truths = speech.target.sort_index().iloc[:200].str[0]
for name, method in methods.items():
    errors = [levenshtein_distance(method(speech.data.loc[k])[0], x) for k, x in truths.items()]
    print(f"{name}: {np.sum(errors) / truths.map(len).sum():.1%} of the words are wrong")
