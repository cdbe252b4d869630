"""Run the chains of any sampler in parallel, with a progress bar.

A chain warms up once, and then draws in *blocks*. A block depends only on the chain's state and its
random generator, which are both recorded after it. So a chain can be stopped, stored, sent to
another process and continued, and still give the draws of an unbroken run.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from sknetpop._core.parallel import Monitor, progress_bar, run_tasks, shared
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.random import spawn_seeds
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import Seed


class Sampler(Protocol):
    """A Markov chain's transition. It keeps nothing between calls, and threads may share it.

    Both methods report each finished iteration to the monitor.
    """

    #: The most draws that one call of ``sample`` makes.
    block_size: int

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> Any:
        """Start chain number ``index``, tune it, and return its state."""

    def sample(
        self, state: Any, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[Any, Any]:
        """Return the new state and a block of draws."""


def _restore_generator(state: Any) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = state
    return np.random.Generator(bits)


def _check_generator_state(state: Any, place: str, sizes: checks.Sizes) -> None:
    _restore_generator(state)  # NumPy refuses a malformed state.
    # With an even increment the generator can get stuck, and rejection loops with it.
    checks.require(state["state"]["inc"] % 2 == 1, place, "have an odd increment")


_STORED_RESTART = checks.table(
    {
        "generator_state": _check_generator_state,
        "state": checks.ANYTHING,
        "n_draws": checks.integer(),
    }
)


@stored(
    "chain",
    {
        "index": checks.integer(),
        "generator_state": _check_generator_state,
        # These two are checked against the layouts of their sampler.
        "state": checks.ANYTHING,
        "blocks": checks.items(checks.ANYTHING, empty=True),
        "n_draws": checks.integer(),
        "before_last_block": checks.nullable(_STORED_RESTART),
    },
)
@dataclass(frozen=True, eq=False)
class Chain:
    """All that a chain has drawn, and all that is needed to continue it."""

    index: int
    generator_state: dict[str, Any]
    #: The sampler's own state, which is None until the warm-up has run.
    state: Any = None
    blocks: tuple[Any, ...] = ()
    n_draws: int = 0
    #: If the last block was cut short: the generator's state, the state and ``n_draws`` before it.
    before_last_block: dict[str, Any] | None = None

    def without_short_block(self) -> "Chain":
        """Undo the last block if it was cut short.

        A sampler starts each block afresh, so two parts of a block would not equal the whole.
        """
        if self.before_last_block is None:
            return self
        return Chain(self.index, blocks=self.blocks[:-1], **self.before_last_block)


def check_verbose(verbose: Any) -> None:
    if not (isinstance(verbose, int | np.integer | np.bool_) or verbose == "auto"):
        raise InputTypeError(f"verbose must be 'auto', True or False, got {verbose!r}.")


def new_chains(n_chains: int, random_state: Seed) -> list[Chain]:
    """Return chains that have not started, each with an independent random generator."""
    seeds = spawn_seeds(random_state, n_chains)
    return [Chain(index, dict(np.random.PCG64(seed).state)) for index, seed in enumerate(seeds)]


def run_chains(
    sampler: Sampler,
    chains: list[Chain],
    n_warmup: int,
    n_draws: int,
    *,
    n_jobs: int | None = None,
    verbose: bool | int | str = False,
    on_block: Callable[[list[Chain]], None] | None = None,
    pool: Callable[[list[Any]], list[Any]] | None = None,
) -> list[Chain]:
    """Continue each chain until it has ``n_draws``, after a warm-up if it is new.

    ``on_block``, if given, gets the chains whenever one ends its warm-up or a block of draws. It
    makes them wait for one another, and does not change the result. ``pool``, if given, turns the
    states after the warm-up into those from which the draws start.
    """
    has_no_draws = all(chain.n_draws == 0 for chain in chains)
    chains = [chain.without_short_block() if chain.n_draws < n_draws else chain for chain in chains]
    run_phase = partial(
        _run_phase,
        shared(sampler, n_jobs),
        n_warmup=n_warmup,
        n_jobs=n_jobs,
        verbose=verbose,
        on_block=on_block,
    )

    if any(chain.state is None for chain in chains):
        chains = run_phase(chains, title="Searching and warming up", stops=[0])
    if has_no_draws and pool is not None:
        states = pool([chain.state for chain in chains])
        chains = [replace(chain, state=state) for chain, state in zip(chains, states, strict=True)]

    stops = [n_draws]
    if on_block is not None:
        first_stop = min(chain.n_draws for chain in chains) + sampler.block_size
        stops = [*range(first_stop, n_draws, sampler.block_size), n_draws]
    return run_phase(chains, title="Sampling", stops=stops)


def _run_phase(
    shared_sampler: Any,
    chains: list[Chain],
    *,
    title: str,
    stops: list[int],
    n_warmup: int,
    n_jobs: int | None,
    verbose: bool | int | str,
    on_block: Callable[[list[Chain]], None] | None,
) -> list[Chain]:
    """Take all chains to each number of draws in ``stops`` in turn, under one progress bar."""
    chains = list(chains)
    done_at_start = _count_iterations(chains, n_warmup)
    done_at_end = sum(n_warmup + max(stops[-1], chain.n_draws) for chain in chains)
    # A warm-up holds searches of unknown length, so only the draws get an estimate of the time.
    can_estimate = stops[-1] > 0
    total = done_at_end - done_at_start
    with progress_bar(title, total, verbose, can_estimate=can_estimate) as bar:
        for stop in stops:
            tasks = [(shared_sampler, chain, n_warmup, stop) for chain in chains]
            monitor = Monitor(bar.update)
            for k, chain in enumerate(run_tasks(_continue_chain, tasks, n_jobs, monitor)):
                chains[k] = chain
                # Workers in other processes cannot report as they go, so the bar catches up here.
                done = _count_iterations(chains, n_warmup) - done_at_start
                monitor.advance(max(0, done - bar.n))
                if on_block is not None:
                    on_block(chains)
    return chains


def _count_iterations(chains: list[Chain], n_warmup: int) -> int:
    return sum(n_warmup + chain.n_draws for chain in chains if chain.state is not None)


def _continue_chain(
    sampler: Sampler, chain: Chain, n_warmup: int, n_draws: int, monitor: Monitor
) -> Chain:
    """Warm a chain up if it is new, and add blocks until it has ``n_draws``."""
    generator = _restore_generator(chain.generator_state)
    state = chain.state
    if state is None:
        state = sampler.warm_up(chain.index, n_warmup, generator, monitor)
    blocks = list(chain.blocks)
    before_last_block = chain.before_last_block
    for done in range(chain.n_draws, n_draws, sampler.block_size):
        size = min(sampler.block_size, n_draws - done)
        if size < sampler.block_size:
            before_last_block = {
                "generator_state": dict(generator.bit_generator.state),
                "state": state,
                "n_draws": done,
            }
        state, block = sampler.sample(state, size, generator, monitor)
        blocks.append(block)
    return replace(
        chain,
        generator_state=dict(generator.bit_generator.state),
        state=state,
        blocks=tuple(blocks),
        n_draws=max(n_draws, chain.n_draws),
        before_last_block=before_last_block,
    )
