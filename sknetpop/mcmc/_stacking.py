"""Join the blocks of draws of all chains. A block is a dict of arrays and lists of draws."""

from collections import Counter
from typing import Any

import numpy as np

from sknetpop._core.typing import Coded, IntArray
from sknetpop.mcmc._runner import Chain


def of_each_block(chains: list[Chain], name: str) -> list[Any]:
    """List one item of every block, chain after chain."""
    return [block[name] for chain in chains for block in chain.blocks]


def stack(chains: list[Chain], name: str) -> Any:
    """Return a quantity that every draw has, as an array of shape (n_chains, n_draws, ...)."""
    return _by_chain(of_each_block(chains, name), len(chains))


def pool(chains: list[Chain], name: str) -> Any:
    """Return a quantity that only some draws have, with the chains end to end on the first axis."""
    return np.concatenate(of_each_block(chains, name))


def stack_modes(chains: list[Chain]) -> tuple[list[Coded], IntArray]:
    """Return the distinct modes of all chains, and the position among them of each draw's mode.

    A block lists its own distinct ``modes``, and its ``mode_indices`` point into that list.
    """
    ids: dict[Coded, int] = {}
    indices = [
        np.array([ids.setdefault(mode, len(ids)) for mode in block["modes"]])[block["mode_indices"]]
        for chain in chains
        for block in chain.blocks
    ]
    return list(ids), _by_chain(indices, len(chains))


def acceptance_rates(chains: list[Chain]) -> dict[str, float]:
    """Divide ``n_accepted`` by ``n_proposed``, for each move that was ever proposed."""
    proposed: Counter[str] = Counter()
    accepted: Counter[str] = Counter()
    for chain in chains:
        for block in chain.blocks:
            proposed.update(block["n_proposed"])
            accepted.update(block["n_accepted"])
    return {move: accepted[move] / count for move, count in proposed.items() if count}


def _by_chain(parts: list[Any], n_chains: int) -> Any:
    joined = np.concatenate(parts)
    return joined.reshape(n_chains, -1, *joined.shape[1:])
