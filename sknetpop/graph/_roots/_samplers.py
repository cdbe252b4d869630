"""The PAPER models' starts, warm-ups and blocks of draws."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sknetpop._core.parallel import Monitor, progress_bar, run_tasks
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.graph._roots._forest import ForestChain
from sknetpop.graph._roots._sequential import SequentialChain

TRACES = ("n_roots", "n_leaves", "root_degree")
PARAMETERS = ("alpha", "noise_rate", "noise_alpha")
# Each block keeps the trees of as many draws as fit in this many nodes, and at least of one.
_NODES_KEPT = 200_000
_MOST_EFFORT = 16
# In the trial runs, each chain's root probabilities must be this near to the others' in total
# variation, and put no more than the second share outside the others' 99% set. The draws are
# several times longer than a trial, and are pooled.
_TRIAL_DISTANCE, _TRIAL_OUTSIDE = 0.15, 0.02


@stored(
    "root_state",
    {
        "parents": checks.integers("nodes", low=-1, below="nodes"),
        "root_sums": checks.floats("nodes", low=0),
        "parameters": checks.items(checks.number(0, infinite=True)),
        "order": checks.nullable(checks.integers("nodes", below="nodes")),
        "effort": checks.integer(1, _MOST_EFFORT),
    },
)
@dataclass(frozen=True, eq=False)
class RootState:
    """``root_sums`` adds up the root probabilities of all sweeps since the warm-up."""

    parents: IntArray
    root_sums: FloatArray
    parameters: list[float]
    order: IntArray | None = None
    #: The sweeps between two draws, as a multiple of the sampler's own number.
    effort: int = 1


def _is_forest(state: RootState, sizes: checks.Sizes) -> bool:
    """Tell whether every parent is a neighbour, and every node descends from a root."""
    n, children = len(state.parents), np.flatnonzero(state.parents >= 0)
    cells = np.ones(len(children)), (children, state.parents[children])
    forest = sparse.csr_array(cells, shape=(n, n))
    n_trees = csgraph.connected_components(forest, directed=False)[0]
    is_inside = forest.multiply(sizes["graph"]).count_nonzero() == len(children)
    return is_inside and n_trees == n - len(children) == (sizes.get("roots") or n_trees)


def _stored_traces(*names: str) -> dict[str, checks.Check]:
    return dict.fromkeys(names, checks.floats("block draws", low=0, infinite=True)) | {
        "n_roots": checks.all_of(
            checks.floats("block draws", low=1),
            checks.holds(lambda x, sizes: x.max() <= sizes["nodes"], "not pass the nodes"),
        )
    }


def _pointers(graph: Any) -> tuple[IntArray, IntArray]:
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int32)


def _random_forest(
    graph: Any, components: IntArray, n_roots: int, generator: np.random.Generator
) -> IntArray:
    """Draw roots by degree, at least one in each component, and join each node to the nearest."""
    ranking = np.argsort(generator.exponential(size=len(components)) / (np.diff(graph.indptr) + 1))
    is_later = np.ones(len(ranking), dtype=bool)
    is_later[np.unique(components[ranking], return_index=True)[1]] = False
    roots = ranking[np.argsort(is_later, kind="stable")[:n_roots]]
    lengths = 1 + generator.exponential(size=graph.nnz)
    pointers = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    weighted = sparse.csr_array((lengths, *pointers), shape=graph.shape)
    parents = csgraph.dijkstra(weighted, indices=roots, min_only=True, return_predecessors=True)[1]
    return np.maximum(parents, -1).astype(np.int32)


class ForestSampler:
    """``n_roots`` is None if it is random. A ``root_weight`` of None is then learned."""

    block_size = 100
    state_layout = checks.all_of(
        record(RootState),
        checks.holds(_is_forest, "hold a spanning forest of the graph"),
        checks.holds(
            lambda x, _: len(x.parameters) == 1 and x.parameters[0] < math.inf,
            "have one root weight",
        ),
    )
    block_layout = checks.table(
        _stored_traces(*TRACES, "root_weight")
        | {
            "trees": checks.any_of(
                checks.integers(None, "nodes", below="nodes", dtype=np.integer),
                checks.array(np.integer, 0, empty=True),
            )
        }
    )

    def __init__(
        self,
        graph: Any,
        alpha: float,
        n_roots: int | None,
        root_weight: float | None,
        collapsed: bool,
        n_sweeps: int,
    ) -> None:
        self._graph, self._collapsed, self._n_sweeps = graph, collapsed, n_sweeps
        self._attachment = (0.0, 1.0) if alpha == math.inf else (1.0, alpha)
        self._n_roots, self._root_weight = n_roots, root_weight
        self._components = csgraph.connected_components(graph, directed=False)[1]

    def sizes(self) -> checks.Sizes:
        return {"nodes": self._graph.shape[0], "graph": self._graph, "roots": self._n_roots}

    def _make_chain(
        self, state: RootState, generator: np.random.Generator, monitor: Monitor
    ) -> ForestChain:
        learns = self._n_roots is None and self._root_weight is None
        return ForestChain(
            *_pointers(self._graph),
            state.parents,
            *self._attachment,
            state.parameters[0],
            learns,
            Stream(generator),
            Meter(monitor),
        )

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> RootState:
        n_roots = self._n_roots or self._components.max() + 1 + 2 * index
        parents = _random_forest(self._graph, self._components, n_roots, generator)
        weight = 0.0 if self._n_roots else self._root_weight or 1.0
        state = RootState(parents, np.zeros(len(parents)), [weight])
        return replace(
            self.sample(state, n_warmup, generator, monitor)[0], root_sums=state.root_sums
        )

    def sample(
        self, state: RootState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[RootState, dict[str, Any]]:
        chain, sums = self._make_chain(state, generator, monitor), state.root_sums.copy()
        traces, trees = np.empty((4, n_draws)), []
        thin = max(1 if self._n_roots else 5, self.block_size * len(sums) // _NODES_KEPT)
        # A small graph has room for the trees between draws too, which sharpen the memberships.
        room = _NODES_KEPT // (self.block_size * len(sums)) if (self._n_roots or 1) > 1 else 1
        n_pieces, total = np.clip(room, 1, self._n_sweeps), self._n_sweeps * state.effort
        pieces = np.diff(np.arange(n_pieces + 1) * total // n_pieces).tolist()
        for t in range(n_draws):
            for n_sweeps in pieces:
                summary = chain.advance(n_sweeps, self._collapsed, sums)
                if self._n_roots != 1 and (n_draws - 1 - t) % thin == 0:
                    trees.append(chain.trees())
            traces[:, t] = *summary, chain.root_weight
            monitor.advance(1)
        block = dict(zip((*TRACES, "root_weight"), traces, strict=True)) | {
            "trees": np.array(trees, dtype=np.min_scalar_type(len(sums)))
        }
        return RootState(chain.parents, sums, [chain.root_weight], None, state.effort), block

    def history(self, state: RootState, generator: np.random.Generator) -> IntArray:
        """Draw the order of arrival, given the state. Fixed roots come first, in any order."""
        times = self._make_chain(state, generator, Monitor()).arrival_times()
        return np.lexsort((generator.random(len(times)), times))


class SequentialSampler:
    """``parameters`` are those of ``SequentialChain``, with None for each that is learned."""

    block_size = 100
    state_layout = checks.all_of(
        record(RootState),
        checks.holds(lambda x, _: len(x.parameters) == 3 and x.order is not None, "hold a history"),
    )
    block_layout = checks.table(_stored_traces(*TRACES, *PARAMETERS))

    def __init__(
        self, graph: Any, parameters: list[float | None], deletion: float, n_sweeps: int
    ) -> None:
        self._graph, self._parameters = graph, parameters
        self._deletion, self._n_sweeps = deletion, n_sweeps

    def sizes(self) -> checks.Sizes:
        return {"nodes": self._graph.shape[0]}

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> RootState:
        """Start from a draw of the simpler model, with other components tied to the largest hub."""
        graph, n = self._graph, self._graph.shape[0]
        components = csgraph.connected_components(graph, directed=False)[1]
        hub, firsts = np.diff(graph.indptr).argmax(), np.unique(components, return_index=True)[1]
        strays = np.delete(firsts, components[hub])
        ties = sparse.csr_array((np.ones(len(strays)), (strays, [hub] * len(strays))), shape=(n, n))
        guesses = 1.0, max(graph.nnz / 2 / n - 1, 0.1), 1.0
        start = [x if x is not None else y for x, y in zip(self._parameters, guesses, strict=True)]
        simple = ForestSampler(graph + ties + ties.T, start[0], 1, None, False, 50)
        parents = simple.warm_up(index, 1, generator, monitor.silent()).parents
        state = RootState(parents, np.zeros(n), start, _uniform_history(parents, generator))
        return replace(
            self.sample(state, n_warmup, generator, monitor)[0], root_sums=state.root_sums
        )

    def sample(
        self, state: RootState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[RootState, dict[str, Any]]:
        chain = SequentialChain(
            *_pointers(self._graph),
            state.parents,
            np.asarray(state.order),
            state.parameters,
            [value is None for value in self._parameters],
            self._deletion,
            Stream(generator),
            Meter(monitor),
        )
        sums, traces = state.root_sums.copy(), np.empty((6, n_draws))
        for t in range(n_draws):
            traces[:, t] = *chain.advance(self._n_sweeps * state.effort, sums), *chain.parameters
            monitor.advance(1)
        history = np.array(chain.parent), sums, chain.parameters, np.array(chain.order)
        block = dict(zip((*TRACES, *PARAMETERS), traces, strict=True))
        return RootState(*history, state.effort), block

    def history(self, state: RootState, generator: np.random.Generator) -> IntArray:
        return np.asarray(state.order)


def raise_effort(
    sampler: ForestSampler | SequentialSampler,
    n_draws: int,
    most: int,
    n_jobs: int | None,
    verbose: Any,
    states: list[RootState],
) -> list[RootState]:
    """Double the sweeps between draws until trial runs of the chains agree on the roots."""
    blank, effort = np.zeros(len(states[0].parents)), 1
    # The states already hold the randomness of the fit.
    seeds = np.random.SeedSequence([zlib.crc32(x.parents.astype("<i4").tobytes()) for x in states])
    while 2 * effort <= min(most, _MOST_EFFORT):
        generators = map(np.random.default_rng, seeds.spawn(len(states)))
        tasks = [(x, n_draws, rng) for x, rng in zip(states, generators, strict=True)]
        with progress_bar("Comparing the chains", n_draws * len(states), verbose, False) as bar:
            states = [x for x, _ in run_tasks(sampler.sample, tasks, n_jobs, Monitor(bar.update))]
        has_agreed = _agree(np.array([x.root_sums for x in states]))
        effort *= 1 if has_agreed else 2
        states = [replace(x, root_sums=blank, effort=effort) for x in states]
        if has_agreed:
            break
    return states


def _agree(sums: FloatArray) -> bool:
    distances, outside = [], []
    for own in sums / sums.sum(axis=1, keepdims=True):
        others = np.maximum(sums.sum(axis=0) / sums.sum() * len(sums) - own, 0) / (len(sums) - 1)
        ranking = np.argsort(others, kind="stable")
        outside.append(own[ranking[others[ranking].cumsum() < 0.01]].sum())
        distances.append(np.abs(own - others).sum() / 2)
    return bool(max(distances) <= _TRIAL_DISTANCE and np.mean(outside) <= _TRIAL_OUTSIDE)


def _uniform_history(parents: IntArray, generator: np.random.Generator) -> IntArray:
    n, children = len(parents), np.flatnonzero(parents >= 0)
    tree = sparse.csr_matrix((np.ones(n - 1), (parents[children], children)), shape=(n, n))
    order = csgraph.breadth_first_order(tree, parents.argmin(), return_predecessors=False)[1:]
    sizes, times = np.ones(n), np.zeros(n)
    for node in order[::-1]:
        sizes[parents[node]] += sizes[node]
    for node in order:
        times[node] = times[parents[node]] + generator.exponential() / sizes[node]
    return np.argsort(times)
