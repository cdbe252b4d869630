"""Recipes for sources of randomness: NumPy's generators, and scikit-learn's shuffled folds."""

from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold

from sknetpop._core.storage import checks
from sknetpop._core.storage.recipe import Recipe

_BIT_GENERATORS = {
    "MT19937": np.random.MT19937,
    "PCG64": np.random.PCG64,
    "PCG64DXSM": np.random.PCG64DXSM,
    "Philox": np.random.Philox,
    "SFC64": np.random.SFC64,
}
#: Seeding takes a time that grows with the square of the pool. NumPy's default is 4 words.
_LARGEST_POOL = 1024
#: The lengths of the buffers of two bit generators, in words.
_MT19937_BUFFER = 624
_PHILOX_BUFFER = 4
_STATE = checks.row(checks.mapping(checks.TEXT, checks.ANYTHING))
_SEED = checks.integer(high=2**4096)
_SEEDS = checks.any_of(
    _SEED, checks.items(_SEED, empty=True), checks.array(np.integer, None, empty=True)
)


def _check_position(position: Any, buffer_length: int) -> None:
    checks.integer(high=buffer_length)(position, "The position of a generator", {})


def _join_bit_generator(state: dict[str, Any]) -> Any:
    """Return a bit generator in this state, after the checks that NumPy leaves out."""
    name = state["bit_generator"]
    kind = checks.look_up(_BIT_GENERATORS, name, "a bit generator")
    bit_generator = kind(seed=0)
    # NumPy takes a position in a buffer on trust, and would read from outside the buffer.
    if name == "MT19937":
        _check_position(state["state"]["pos"], _MT19937_BUFFER)
        checks.require(np.any(state["state"]["key"][1:]), "The key of a generator", "not be 0")
    elif name == "Philox":
        _check_position(state["buffer_pos"], _PHILOX_BUFFER)
    elif name.startswith("PCG64"):
        # With an even increment the generator can get stuck, and rejection loops with it.
        checks.require(state["state"]["inc"] % 2 == 1, "A generator", "have an odd increment")
    bit_generator.state = state
    return bit_generator


def _join_random_state(state: dict[str, Any]) -> np.random.RandomState:
    random_state = np.random.RandomState(_join_bit_generator(state))
    random_state.set_state(state)
    return random_state


def _splitter_recipe(kind: Any) -> Recipe:
    return Recipe(
        kind,
        lambda value: (value.n_splits, value.shuffle, value.random_state),
        checks.row(
            checks.integer(),
            checks.FLAG,
            checks.nullable(checks.any_of(_SEED, checks.instance(np.random.RandomState, "a seed"))),
        ),
        lambda n_splits, shuffle, seed: kind(n_splits, shuffle=shuffle, random_state=seed),
    )


RECIPES = {
    "generator": Recipe(
        np.random.Generator,
        lambda value: [value.bit_generator.state],
        _STATE,
        lambda state: np.random.Generator(_join_bit_generator(state)),
    ),
    "random_state": Recipe(
        np.random.RandomState,
        lambda value: [value.get_state(legacy=False)],
        _STATE,
        _join_random_state,
    ),
    "seed": Recipe(
        np.random.SeedSequence,
        lambda value: [value.state],
        checks.row(
            checks.table(
                {
                    "entropy": checks.any_of(_SEEDS, checks.instance(range, "a range")),
                    "spawn_key": _SEEDS,
                    "pool_size": checks.integer(high=_LARGEST_POOL),
                    "n_children_spawned": checks.integer(),
                }
            )
        ),
        lambda state: np.random.SeedSequence(**state),
    ),
    "k_fold": _splitter_recipe(KFold),
    "group_k_fold": _splitter_recipe(GroupKFold),
}
