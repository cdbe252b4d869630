"""The graphs that share a network's degrees or strengths, and a sampler on them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse import csgraph

from sknetpop._core.graphs.network import Network, edge_fields
from sknetpop._core.notices import warn
from sknetpop._core.parallel import Monitor
from sknetpop._core.parameters import check_integer, check_option, check_switch
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import IntArray
from sknetpop.graph._nulls._cycles import CycleChain
from sknetpop.graph._nulls._degrees import DegreeChain
from sknetpop.graph._nulls._statistics import Statistic
from sknetpop.graph._nulls._strengths import StrengthChain
from sknetpop.graph._nulls._units import UnitChain
from sknetpop.graph._nulls._weighted import WeightTable

Cells = tuple[Any, ...]

# Up to this many cells, all that cannot change are found. Above it only whole rows and columns.
_MAX_LISTED_CELLS = 1_000_000
# Each unit of a count takes about 30 bytes while a draw is made.
_MAX_UNITS = 50_000_000


def _cells(matrix: Any) -> Cells:
    found = sparse.coo_array(matrix)
    kept = found.data != 0
    return found.row[kept], found.col[kept], found.data[kept].astype(float)


def _read_pairs(pairs: Any, network: Network, name: str) -> Any:
    """Return a sparse mask, from a mask or from pairs of labels."""
    shape = network.matrix.shape
    if pairs is None:
        return sparse.csr_array(shape, dtype=bool)
    if isinstance(pairs, pd.DataFrame) and set(pairs.dtypes) == {np.dtype(bool)}:
        pairs = pairs.loc[network.rows, network.columns].to_numpy()
    is_array = isinstance(pairs, np.ndarray) and (pairs.dtype == bool or pairs.shape[1:] != (2,))
    if is_array or sparse.issparse(pairs):
        if pairs.shape != shape:
            raise ValueError(f"{name} has the shape {pairs.shape}, but the graph has {shape}.")
        return sparse.csr_array(pairs != 0)
    places = []
    for ends, labels in zip(
        edge_fields(pairs, name), (network.rows, network.columns), strict=False
    ):
        places.append(labels.get_indexer(pd.Index(ends, tupleize_cols=False)))
        if (places[-1] < 0).any():
            raise ValueError(
                f"{name} names {ends[places[-1].argmin()]!r}, which is not a node of the graph."
            )
    return sparse.csr_array((np.ones(len(places[0]), dtype=bool), tuple(places)), shape=shape)


def _fixed_cells(network: Network, self_loops: bool | None, fixed: Any, forbidden: Any) -> Any:
    matrix, mask = network.matrix, _read_pairs(forbidden, network, "forbidden")
    network.require_none(matrix * mask, "The edge {} is forbidden, but the graph has it.")
    mask = mask + _read_pairs(fixed, network, "fixed")
    if network.bipartite:
        return mask
    diagonal = sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")
    if self_loops is False:
        network.require_none(matrix * diagonal, "The graph has a loop {}, but self_loops=False.")
    if not network.directed:
        if self_loops:
            raise ValueError("An undirected graph's loops stay as they are. Leave out self_loops.")
        return mask + mask.T + diagonal
    return mask if self_loops or matrix.diagonal().any() else mask + diagonal


def _groups(free: Any, fixed: Any) -> tuple[IntArray, IntArray]:
    """Label rows and columns so that a cell can change only if its two labels are equal."""
    n_rows, n_columns = free.shape
    if n_rows * n_columns <= _MAX_LISTED_CELLS:
        # A cell can change only if it is on a cycle that alternates edges and holes.
        holes = sparse.csr_array(~(free.astype(bool) + fixed).toarray())
        steps = sparse.csr_matrix(sparse.block_array([[None, holes], [free.T.astype(bool), None]]))
        labels = csgraph.connected_components(steps, connection="strong")[1]
        return labels[:n_rows], labels[n_rows:]
    rows, columns, n_left = np.ones(n_rows), np.ones(n_columns), np.inf
    while rows.sum() + columns.sum() < n_left:
        n_left = rows.sum() + columns.sum()
        rows *= (free @ columns > 0) & (free @ columns + fixed @ columns < columns.sum())
        columns *= (rows @ free > 0) & (rows @ free + rows @ fixed < rows.sum())
    return np.where(rows, 0, 1), np.where(columns, 0, 2)


class _RandomTables:
    """Independent draws from the independence null, where no cell is held."""

    def __init__(self, cells: Cells, matrix: Any, generator: np.random.Generator) -> None:
        self._cells, self._generator = cells, generator
        self._sums = [matrix.sum(axis=axis).astype(np.int64) for axis in (1, 0)]
        self._used = list(map(np.flatnonzero, self._sums))

    def advance(self, n_steps: int) -> None:
        if min(map(len, self._used)) > 1:
            sums = (x[used] for x, used in zip(self._sums, self._used, strict=True))
            table = stats.random_table.rvs(*sums, random_state=self._generator)
            rows, columns = table.nonzero()
            self._cells = self._used[0][rows], self._used[1][columns], 1.0 * table[rows, columns]

    def cells(self) -> Cells:
        return self._cells


class NullModel:
    """Splits a network into the cells that are held and those that a chain moves."""

    def __init__(
        self, network: Network, keep: Any, slack: Any, self_loops: Any, fixed: Any, forbidden: Any
    ) -> None:
        if network.directed is None:
            raise ValueError(
                "An edge list does not show its direction. Pass directed=True or False."
            )
        self._network, self._slack = network, check_integer(slack, "degree_slack", high=10**9)
        self.keep = self._check_keep(keep)
        if self.keep == "both":
            self._network = network = replace(network, matrix=network.matrix.astype(float))
        mask = _fixed_cells(network, check_switch(self_loops, "self_loops"), fixed, forbidden)
        free = network.matrix - network.matrix * mask
        self._fixed, self.start = _cells(mask), _cells(free)
        if self.keep == "degrees":
            self._groups = rows, columns = _groups(free, mask)
            self._fixed, self.start = (
                tuple(x[rows[cells[0]] == columns[cells[1]]] for x in cells)
                for cells in (self._fixed, self.start)
            )
        moving = sparse.csr_array((self.start[2], self.start[:2]), shape=free.shape)
        held = (network.matrix - moving).astype(network.matrix.dtype)
        self._held = _cells(held)
        self._held_array = held.toarray() if network.form == "array" else None

    def _check_keep(self, keep: Any) -> str:
        matrix = self._network.matrix
        check_option(keep, "keep", ("auto", "degrees", "strengths", "independence", "both"))
        not_binary, not_whole = matrix.copy(), matrix.copy()
        not_binary.data = matrix.data != 1
        not_whole.data = (matrix.data % 1 > 0) | (matrix.data > 2**40)
        if keep == "auto" and not not_binary.data.any():
            keep = "degrees"
        elif keep == "auto":
            keep = "both" if not_whole.data.any() else "strengths"
            counts = " keep='independence' to test counts for association," * (keep != "both")
            warn(
                f"The graph has weights, so the null is keep={keep!r}. Pass that value to confirm,"
                f"{counts} or weight=None to test the topology alone."
            )
        if keep == "degrees":
            problem = (
                "The edge {} has a weight other than 1, but keep='degrees' needs binary edges."
            )
            self._network.require_none(not_binary, problem)
        elif keep in ("strengths", "independence"):
            problem = (
                "The weight {} is not a whole number below 2**40. Round it, or use keep='both'."
            )
            self._network.require_none(not_whole, problem)
        elif not self._network.directed:
            raise ValueError(
                "Real weights, or keep='both', need a directed or bipartite graph. For an "
                "undirected one, round the weights and use keep='strengths'."
            )
        return keep

    @property
    def default_thin(self) -> int:
        """Return enough steps to move each edge a few times."""
        rows, columns, weights = self.start
        n_rows, n_columns = len(np.unique(rows)), len(np.unique(columns))
        n_cells = n_rows * n_columns
        if self.keep == "degrees":
            # A step moves about one edge for each column, or equally one hole.
            return 10 + 3 * min(len(rows), max(n_cells - len(rows), 0)) // max(n_columns, 1)
        if self.keep == "independence":
            return 20 + 5 * int(weights.sum())
        return 20 + int(
            5 * len(rows) if self.keep == "both" else 3 * min(weights.sum(), 2 * n_cells)
        )

    def make_chain(self, cells: Cells, generator: np.random.Generator, monitor: Monitor) -> Any:
        runtime, symmetric = (Stream(generator), Meter(monitor)), not self._network.directed
        if self.keep == "degrees":
            return DegreeChain(cells, self._fixed, *self._groups, symmetric, *runtime)
        shape = self._network.matrix.shape
        if self.keep == "independence":
            if not len(self._fixed[0]) and shape[0] * shape[1] <= _MAX_LISTED_CELLS:
                return _RandomTables(cells, self._network.matrix, generator)
            if cells[2].sum() > _MAX_UNITS:
                raise ValueError(
                    f"The counts sum to over {_MAX_UNITS:,}, which keep='independence' takes only "
                    "for a table with no fixed cells. Pass bipartite=True, or use a sample."
                )
            return UnitChain(shape, cells, self._fixed, symmetric, *runtime)
        table = WeightTable(shape, cells, self._fixed)
        if self.keep == "strengths":
            return StrengthChain(table, self._fixed, symmetric, *runtime)
        degrees = [np.bincount(self.start[k], minlength=shape[k]) for k in (0, 1)]
        return CycleChain(table, degrees, self.edge_odds(), self._slack, *runtime)

    def edge_odds(self) -> list[Any]:
        """Return factors for rows and columns whose product is the density's gain from an edge.

        That is the odds of the edge, d * d' / m, times the rate of its exponential weight. It makes
        the null free of the weights' unit.
        """
        weights, shape = self.start[2], self._network.matrix.shape
        degrees = [np.bincount(self.start[k], minlength=shape[k]) for k in (0, 1)]
        odds = [
            degrees[k] ** 2 / np.maximum(np.bincount(self.start[k], weights, shape[k]), 1e-300)
            for k in (0, 1)
        ]
        n_cells = np.count_nonzero(degrees[0]) * np.count_nonzero(degrees[1])
        scale = weights.sum() / max(len(weights), 1) ** 2 / (1 - len(weights) / (n_cells + 1))
        return [odds[0] * scale, odds[1]]

    def make_statistic(self, name: str) -> Statistic:
        network = self._network
        if network.bipartite and name in ("reciprocity", "triangles"):
            raise ValueError(f"{name} has no meaning for a bipartite graph or a table.")
        if name == "reciprocity" and not network.directed:
            raise ValueError("reciprocity needs a directed graph. Pass directed=True if it is one.")
        return Statistic(name, network.matrix.shape, self._held)

    def like_input(self, cells: Cells) -> Any:
        if self._held_array is not None:
            array = self._held_array.copy()
            array[cells[0], cells[1]] = cells[2]
            return array
        return self._network.like_input(*map(np.concatenate, zip(self._held, cells, strict=True)))
