"""SNF with a distance or a phi of the user's own: the energy, and the sampler."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parallel import Monitor
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, sizes_of, stored
from sknetpop._core.typing import IntArray
from sknetpop.baselines._graphs._snf_chain import MultigraphChain
from sknetpop.distributions._api import STORED_GAMMA, stored_gammas
from sknetpop.mcmc._api import MOVE_COUNTS
from sknetpop.spherical._api import GammaPrior

_TARGET_GAMMA_ACCEPTANCE = 0.35
#: The kernel holds an edge's count in 32 bits.
MAX_COUNT = 2**31


@stored(
    "snf_energy",
    {
        "space": record(GraphSpace),
        "metric": checks.nullable(checks.FUNCTION),
        "phi": checks.nullable(checks.FUNCTION),
        "aux_burn_in": checks.integer(0, 10**9),
        "aux_lag": checks.integer(1, 10**9),
        "max_change": checks.integer(1, 10**9),
    },
)
@dataclass(frozen=True, eq=False)
class Energy:
    """Phi of the distance between two graphs, and the schedule of a chain that draws from it."""

    space: GraphSpace
    metric: Callable[[IntArray, IntArray], float] | None
    phi: Callable[[float], float] | None
    aux_burn_in: int
    aux_lag: int
    max_change: int

    @classmethod
    def checked(cls, space: GraphSpace, metric: Any, phi: Any, params: Any) -> "Energy":
        for name, function in [("metric", metric), ("phi", phi)]:
            if function is not None and not callable(function):
                raise InputTypeError(f"{name} must be a function or None, got {function!r}.")
        if not isinstance(params, Mapping | None):
            raise InputTypeError(f"exchange_params must be a dict or None, got {params!r}.")
        n_pairs = len(space.cells)
        settings = {"aux_burn_in": 30 * n_pairs, "aux_lag": 5 * n_pairs, "max_change": 2}
        for key, value in (params or {}).items():
            name = f"exchange_params[{key!r}]"
            if key not in settings:
                raise ValueError(f"{name} is unknown. The keys are {', '.join(settings)}.")
            low = 0 if key == "aux_burn_in" else 1
            settings[key] = check_integer(value, name, low=low, high=10**9)
        return cls(space, metric, phi, **settings)

    def of_distance(self, distance: float) -> float:
        return distance if self.phi is None else _checked(self.phi(distance), "phi")

    def __call__(self, a: Any, b: Any) -> float:
        if self.metric is None:
            return self.of_distance(int(np.abs(np.subtract(a, b)).sum()))
        return self.of_distance(_checked(self.metric(*self.space.to_matrix([a, b])), "metric"))

    def make_chain(
        self, target: tuple[Any, ...], mode: Any, gamma: float, stream: Stream, meter: Meter
    ) -> MultigraphChain:
        """``target`` holds the data, the prior's mode and precision, and the prior for gamma."""
        data, centre, precision, prior = target
        custom = None if self.metric is None else self
        chain = MultigraphChain(
            data, centre, precision, prior, custom, self.of_distance, mode, gamma, stream, meter
        )
        chain.burn_in = self.aux_burn_in
        chain.lag = self.aux_lag
        chain.max_change = self.max_change
        return chain


def _checked(value: Any, name: str) -> float:
    if not isinstance(value, Real | np.bool_) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} returned {value!r}, but a finite number of at least 0 is needed.")
    return float(value)


class MultigraphSampler:
    """A state is a mode, gamma and the step of its proposals."""

    block_size = 50
    state_layout = checks.row(
        checks.items(checks.integer(below=MAX_COUNT), "pairs"), STORED_GAMMA, checks.number(0)
    )
    block_layout = checks.table(
        {
            "graphs": checks.integers("block draws", "pairs", below=MAX_COUNT),
            "gammas": stored_gammas("block draws"),
            **MOVE_COUNTS,
        }
    )

    def __init__(
        self, energy: Energy, data: IntArray, centre: IntArray, precision: float, prior: GammaPrior
    ) -> None:
        self._energy, self._target = energy, (data, centre, precision, prior)

    def sizes(self) -> checks.Sizes:
        return sizes_of(self._energy.space)

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[list[int], float, float]:
        data, centre, _, prior = self._target
        mode = data[generator.integers(len(data))] if index else centre
        chain = self._energy.make_chain(
            self._target, mode, prior.typical, Stream(generator), Meter(monitor)
        )
        chain.gamma_step = prior.typical / 4
        for iteration in range(n_warmup):
            before = chain.n_gammas_accepted
            chain.advance()
            surplus = chain.n_gammas_accepted - before - _TARGET_GAMMA_ACCEPTANCE
            chain.gamma_step *= np.exp(surplus / (1 + iteration) ** 0.3)
            monitor.advance(1)
        return chain.mode, chain.gamma, chain.gamma_step

    def sample(
        self, state: Any, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[Any, dict[str, Any]]:
        mode, gamma, step = state
        chain = self._energy.make_chain(
            self._target, mode, gamma, Stream(generator), Meter(monitor)
        )
        chain.gamma_step = step
        modes, gammas = np.empty((n_draws, len(mode)), dtype=np.int32), np.empty(n_draws)
        for t in range(n_draws):
            chain.advance()
            modes[t], gammas[t] = chain.mode, chain.gamma
            monitor.advance(1)
        block = {
            "graphs": modes,
            "gammas": gammas,
            "n_proposed": {"edges": modes.size, "gamma": n_draws},
            "n_accepted": {"edges": chain.n_edges_accepted, "gamma": chain.n_gammas_accepted},
        }
        return (chain.mode, chain.gamma, step), block
