"""Distances from one fixed sample to many candidate modes."""

cimport cython
from libc.stdint cimport INT16_MAX

from sknetpop._core.flat cimport append, end_path, n_entries, n_paths, path_at, path_key
from sknetpop._core.runtime cimport spend
from sknetpop.distances._lanes cimport LANES, monotone_lanes
from sknetpop.distances._overlap cimport OverlapTable
from sknetpop.distances._path_distance cimport PathDistance

cdef size_t MAX_KNOWN_OVERLAPS = 4_000_000


@cython.final
cdef class Population:
    """All paths of the sample form one bank, and the overlaps of recent mode paths are kept.

    For the edit distance, observations with similar numbers of paths are interleaved in blocks, so
    that one recursion serves a whole block.
    """

    def __init__(
        self, Corpus data not None, bint ordered, PathDistance path_distance, Meter meter not None
    ):
        cdef Paths lanes
        cdef Block block
        cdef Paths* observation
        cdef int n = len(data), i, j
        self.data = data
        self.meter = meter
        self.matcher = Matcher(ordered, meter)
        self.interleaved = ordered and all(
            [n_entries(data.observations[i]) <= INT16_MAX for i in range(n)]
        )
        counts = [n_paths(data.observations[i]) for i in range(n)]
        self.order = sorted(range(n), key=counts.__getitem__)
        self.distances.resize(n)

        block.first = 0
        while block.first < n:
            block.count = min(LANES if self.interleaved else 1, n - block.first)
            block.offset = n_paths(lanes)
            block.n_paths = counts[self.order[block.first + block.count - 1]]
            for j in range(block.n_paths):
                for i in range(LANES if self.interleaved else 1):
                    observation = &data.observations[self.order[min(block.first + i, n - 1)]]
                    if i < block.count and j < n_paths(observation[0]):
                        append(lanes, path_at(observation[0], j))
                    else:
                        end_path(lanes)
            self.blocks.push_back(block)
            block.first += block.count
        self.scratch.resize(max(counts) * LANES)
        self.bank = PathBank(path_distance, meter)
        self.bank.load(lanes)

    cdef int measure(self, Paths& mode) except -1 nogil:
        cdef size_t b
        cdef int lane, i, total, size = n_entries(mode)
        cdef Block* block
        cdef OverlapTable table
        self._find_rows(mode)
        table.rows, table.n_rows = self.rows.data(), n_paths(mode)
        for b in range(self.blocks.size()):
            block = &self.blocks[b]
            table.offset, table.n_columns = block.offset, block.n_paths
            if self.interleaved:
                monotone_lanes(
                    table.rows, table.n_rows, block.offset, block.n_paths, self.scratch.data()
                )
                spend(self.meter, 60 + 3.0 * table.n_rows * block.n_paths)
            for lane in range(block.count):
                if self.interleaved:
                    total = self.scratch[(block.n_paths - 1) * LANES + lane]
                else:
                    total = self.matcher.total(table)
                i = self.order[block.first + lane]
                self.distances[i] = n_entries(self.data.observations[i]) + size - 2 * total
        return 0

    cdef int _find_rows(self, Paths& mode) except -1 nogil:
        cdef vector[overlap_t]* row
        cdef int j
        if (
            self.known_rows.size() > 2 * <size_t> n_paths(mode) + 8
            and self.known_rows.size() * (self.bank.width + 100) > MAX_KNOWN_OVERLAPS
        ):
            self.known_rows.clear()
        self.rows.resize(n_paths(mode))
        for j in range(n_paths(mode)):
            row = &self.known_rows[path_key(path_at(mode, j))]
            if row.empty():
                row.resize(self.bank.width + LANES)
                self.bank.overlaps(path_at(mode, j), row.data())
            self.rows[j] = row.data()
        return 0
