"""Run the chains of any sampler in parallel, with a progress bar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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

    block_size: int

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> Any:
        """Start chain number ``index``, tune it, and return its state."""

    def sample(
        self, state: Any, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[Any, Any]:
        """Return the new state and a block of draws."""


def _check_generator_state(state: Any, place: str, sizes: checks.Sizes) -> None:
    bits = np.random.PCG64(0)
    bits.state = state
    # With an even increment the generator can get stuck, and rejection loops with it.
    checks.require(state["state"]["inc"] % 2, place, "have an odd increment")


def _check_earlier(earlier: Any, place: str, sizes: checks.Sizes) -> None:
    checks.table(
        {
            "generator_state": _check_generator_state,
            "state": checks.ANYTHING,
            "n_draws": checks.integer(),
        }
    )(earlier, place, sizes)


@stored(
    "chain",
    {
        "index": checks.integer(),
        "generator_state": _check_generator_state,
        # These two are checked against the layouts of their sampler.
        "state": checks.ANYTHING,
        "blocks": checks.items(checks.ANYTHING, empty=True),
        "n_draws": checks.integer(),
        "before_last_block": checks.nullable(_check_earlier),
    },
)
@dataclass(frozen=True, eq=False)
class Chain:
    """All that a chain has drawn, and all that is needed to continue it."""

    index: int
    generator_state: dict[str, Any]
    state: Any = None
    blocks: tuple[Any, ...] = ()
    n_draws: int = 0
    #: If the last block was cut short: the generator's state, the state and ``n_draws`` before it.
    before_last_block: dict[str, Any] | None = None

    def without_short_block(self) -> "Chain":
        """A sampler starts each block afresh, so only a whole block matches an unbroken run."""
        if self.before_last_block is None:
            return self
        return Chain(self.index, blocks=self.blocks[:-1], **self.before_last_block)


def check_verbose(verbose: Any) -> None:
    if not (isinstance(verbose, int | np.integer | np.bool_) or verbose == "auto"):
        raise InputTypeError(f"verbose must be 'auto', True or False, got {verbose!r}.")


def new_chains(n_chains: int, random_state: Seed) -> list[Chain]:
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
    is_new = not any(chain.n_draws for chain in chains)
    chains = [x.without_short_block() if x.n_draws < n_draws else x for x in chains]
    handle, start = shared(sampler, n_jobs), min(chain.n_draws for chain in chains)

    def progress() -> int:
        return sum(chain.n_draws + n_warmup for chain in chains if chain.state is not None)

    def run_phase(title: str, stops: list[int]) -> None:
        before = progress()
        total = sum(n_warmup + max(stops[-1], x.n_draws) for x in chains) - before
        # A warm-up holds searches of unknown length, so only the draws get an estimate.
        with progress_bar(title, total, verbose, can_estimate=stops[-1] > 0) as bar:
            for stop in stops:
                tasks, monitor = [(handle, x, n_warmup, stop) for x in chains], Monitor(bar.update)
                for k, chain in enumerate(run_tasks(_continue, tasks, n_jobs, monitor)):
                    chains[k] = chain
                    # Workers in other processes cannot report as they go.
                    monitor.advance(max(0, progress() - before - bar.n))
                    if on_block:
                        on_block(chains)

    if any(chain.state is None for chain in chains):
        run_phase("Searching and warming up", [0])
    if is_new and pool:
        states = pool([chain.state for chain in chains])
        chains = [replace(x, state=state) for x, state in zip(chains, states, strict=True)]
    stops = range(start + sampler.block_size, n_draws, sampler.block_size) if on_block else []
    run_phase("Sampling", [*stops, n_draws])
    return chains


def _continue(
    sampler: Sampler, chain: Chain, n_warmup: int, n_draws: int, monitor: Monitor
) -> Chain:
    bits = np.random.PCG64(0)
    bits.state = chain.generator_state  # type: ignore[assignment]
    generator = np.random.Generator(bits)
    state, blocks, earlier = chain.state, list(chain.blocks), chain.before_last_block
    if state is None:
        state = sampler.warm_up(chain.index, n_warmup, generator, monitor)
    for done in range(chain.n_draws, n_draws, sampler.block_size):
        size = min(sampler.block_size, n_draws - done)
        if size < sampler.block_size:
            earlier = {"generator_state": dict(bits.state), "state": state, "n_draws": done}
        state, block = sampler.sample(state, size, generator, monitor)
        blocks.append(block)
    return replace(
        chain,
        generator_state=dict(bits.state),
        state=state,
        blocks=tuple(blocks),
        n_draws=max(n_draws, chain.n_draws),
        before_last_block=earlier,
    )
