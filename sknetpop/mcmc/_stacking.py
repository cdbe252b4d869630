"""Join the blocks of draws of all chains. A block is a dict of arrays and lists of draws."""

from collections import Counter
from typing import Any

import numpy as np

from sknetpop._core.typing import Coded, IntArray
from sknetpop.mcmc._runner import Chain


def of_each_block(chains: list[Chain], name: str) -> list[Any]:
    """List the item ``name`` of every block, chain after chain."""
    return [block[name] for block in _all_blocks(chains)]


def stack(chains: list[Chain], name: str) -> Any:
    """Return a quantity that every draw has, as an array of shape (n_chains, n_draws, ...)."""
    return _join_by_chain(of_each_block(chains, name), len(chains))


def pool(chains: list[Chain], name: str) -> Any:
    """Return a quantity that only some draws have, with the chains end to end on the first axis."""
    return np.concatenate(of_each_block(chains, name))


def stack_modes(chains: list[Chain]) -> tuple[list[Coded], IntArray]:
    """Return the distinct modes of all chains, and the index among them of each draw's mode.

    A block lists its own distinct ``modes``, and its ``mode_indices`` point into that list.
    """
    index_of_mode: dict[Coded, int] = {}
    indices = []
    for block in _all_blocks(chains):
        renumbered = [index_of_mode.setdefault(mode, len(index_of_mode)) for mode in block["modes"]]
        indices.append(np.array(renumbered)[block["mode_indices"]])
    return list(index_of_mode), _join_by_chain(indices, len(chains))


def acceptance_rates(chains: list[Chain]) -> dict[str, float]:
    """Divide ``n_accepted`` by ``n_proposed``, for each move that was ever proposed."""
    n_proposed: Counter[str] = Counter()
    n_accepted: Counter[str] = Counter()
    for block in _all_blocks(chains):
        n_proposed.update(block["n_proposed"])
        n_accepted.update(block["n_accepted"])
    return {move: n_accepted[move] / count for move, count in n_proposed.items() if count > 0}


def _all_blocks(chains: list[Chain]) -> list[Any]:
    return [block for chain in chains for block in chain.blocks]


def _join_by_chain(parts: list[Any], n_chains: int) -> Any:
    """Join an array for each block, and give the result a row for each chain."""
    joined = np.concatenate(parts)
    return joined.reshape(n_chains, -1, *joined.shape[1:])
