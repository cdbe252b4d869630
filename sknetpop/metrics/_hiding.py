"""Make gaps whose true values are known."""

from collections.abc import Hashable
from itertools import chain, compress

import numpy as np

from sknetpop._core.parameters import check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import Observations, Seed
from sknetpop._core.validation import check_observations, like_input


def hide_entries(
    X: Observations, fraction: float = 0.1, random_state: Seed = None
) -> tuple[Observations, list[Hashable]]:
    """Replace entries, chosen uniformly at random, by None.

    Parameters
    ----------
    X : sequence of observations
        Complete observations.
    fraction : float, default=0.1
        The share of all entries to hide, rounded to a count of at least one.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    gapped : list or Series of observations
        A Series if ``X`` is one.
    truth : list
        The hidden labels, in the order of the rows of ``predict_proba(gapped)``.

    Examples
    --------
    >>> from sknetpop.metrics import hide_entries
    >>> hide_entries([[("a", "b")], [("c",)]], fraction=1)
    ([[(None, None)], [(None,)]], ['a', 'b', 'c'])
    """
    fraction = check_real(fraction, "fraction", low=0, high=1, strict=True)
    observations = check_observations(X)
    labels = list(chain.from_iterable(chain.from_iterable(observations)))
    n_hidden = max(1, round(fraction * len(labels)))
    hidden = make_generator(random_state).permutation(np.arange(len(labels)) < n_hidden).tolist()
    marks = iter(hidden)
    gapped = [[tuple(None if next(marks) else v for v in path) for path in x] for x in observations]
    return like_input(gapped, X), list(compress(labels, hidden))
