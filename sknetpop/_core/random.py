"""Independent random streams from a ``random_state`` argument."""

from numbers import Integral

import numpy as np
from sklearn.utils import check_random_state

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import Seed

# A seed that is drawn from another generator has this many words, as NumPy's own pool does.
_N_SEED_WORDS = 4


def spawn_seeds(random_state: Seed, n_streams: int) -> list[np.random.SeedSequence]:
    """Return one seed for each task, so that no result depends on which worker runs it.

    As in scikit-learn, None draws on NumPy's global state, and a generator is advanced.
    """
    if isinstance(random_state, np.random.SeedSequence):
        entropy = random_state.generate_state(_N_SEED_WORDS).tolist()
    elif isinstance(random_state, np.random.Generator):
        entropy = random_state.integers(2**32, size=_N_SEED_WORDS).tolist()
    elif random_state is None or isinstance(random_state, np.random.RandomState):
        entropy = check_random_state(random_state).randint(2**31 - 1, size=_N_SEED_WORDS).tolist()
    elif isinstance(random_state, Integral) and int(random_state) >= 0:
        entropy = int(random_state)
    else:
        raise InputTypeError(
            "random_state must be None, an integer of at least 0, or a NumPy RandomState, "
            f"Generator or SeedSequence, got {random_state!r}."
        )
    return np.random.SeedSequence(entropy).spawn(n_streams)


def make_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator of the caller's own, which no other thread can be using."""
    return np.random.default_rng(spawn_seeds(random_state, 1)[0])
