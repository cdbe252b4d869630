"""The edit or matching distances from one fixed sample to many candidate modes, under LCS or LSP.

A search or a chain changes one path of the mode at a time. So the overlaps of the mode's paths with
the sample are cached, and mostly it is only the matchings that are solved again.
"""

cimport cython
from libc.stdint cimport INT16_MAX

from sknetpop._core.flat cimport append, end_path, n_entries, n_paths, path_at, path_key
from sknetpop._core.runtime cimport spend
from sknetpop.distances._paths._lanes cimport LANES
from sknetpop.distances._paths._overlap cimport OverlapTable, PathDistance


cdef extern from "distances/_observations/_matching_lanes.h" nogil:
    void monotone_totals(overlap_t** rows, int n_rows, int offset, int n_paths, overlap_t* scratch)


cdef enum:
    # The cache is emptied when it takes about 8 MB.
    MAX_CACHED_OVERLAPS = 4_000_000
    # The key and the bookkeeping of a cached row take as much memory as this many overlaps.
    ROW_OVERHEAD = 100


@cython.final
cdef class SampleDistances:
    """A sample whose paths all lie in one bank. ``measure`` finds its distances to a mode.

    For the edit distance, observations with similar numbers of paths form blocks of ``LANES``. The
    bank holds the first path of each, then the second of each, and so on. One run of the recursion
    then serves the whole block.
    """

    def __init__(
        self, Corpus data not None, bint ordered, PathDistance path_distance, Meter meter not None
    ):
        cdef int i, n_observations = len(data)
        cdef int n_placed = 0
        cdef Paths patterns
        self.data = data
        self.meter = meter
        self.matcher = Matcher(ordered, meter)
        self.distances.resize(n_observations)

        sizes = [n_entries(data.observations[i]) for i in range(n_observations)]
        path_counts = [n_paths(data.observations[i]) for i in range(n_observations)]
        # A lane has 16 bits for the total overlap, which can reach the size of the observation.
        self.is_interleaved = ordered and max(sizes) <= INT16_MAX
        self.order = sorted(range(n_observations), key=path_counts.__getitem__)
        self.totals.resize(max(path_counts) * LANES)
        while n_placed < n_observations:
            n_placed += self._add_block(n_placed, patterns)
        self.bank = PathBank(path_distance, meter)
        self.bank.load(patterns)

    cdef int _add_block(self, int first, Paths& patterns) except -1 nogil:
        """Append the block that starts at ``order[first]`` to ``patterns``. Return its count."""
        cdef int n_lanes = LANES if self.is_interleaved else 1
        cdef int j, lane, _empty_lane
        cdef ObservationBlock block
        cdef Paths* observation
        block.first = first
        block.count = min(n_lanes, <int> self.order.size() - first)
        block.offset = n_paths(patterns)
        block.n_paths = n_paths(self.data.observations[self.order[first + block.count - 1]])
        for j in range(block.n_paths):
            for lane in range(block.count):
                observation = &self.data.observations[self.order[first + lane]]
                if j < n_paths(observation[0]):
                    append(patterns, path_at(observation[0], j))
                else:
                    end_path(patterns)
            for _empty_lane in range(block.count, n_lanes):
                end_path(patterns)
        self.blocks.push_back(block)
        return block.count

    cdef int measure(self, Paths& mode) except -1 nogil:
        """Write each observation's distance from ``mode`` to ``distances``."""
        cdef size_t k
        cdef int lane, i, total
        cdef int mode_size = n_entries(mode)
        cdef ObservationBlock* block
        cdef OverlapTable table
        self._find_rows(mode)
        table.rows = self.mode_rows.data()
        table.n_rows = n_paths(mode)
        for k in range(self.blocks.size()):
            block = &self.blocks[k]
            table.offset = block.offset
            table.n_columns = block.n_paths
            if self.is_interleaved:
                monotone_totals(
                    table.rows, table.n_rows, block.offset, block.n_paths, self.totals.data()
                )
                spend(self.meter, 60 + 3.0 * table.n_rows * block.n_paths)
            for lane in range(block.count):
                if self.is_interleaved:
                    total = self.totals[(block.n_paths - 1) * LANES + lane]
                else:
                    total = self.matcher.total(table)
                i = self.order[block.first + lane]
                self.distances[i] = n_entries(self.data.observations[i]) + mode_size - 2 * total
        return 0

    cdef int _find_rows(self, Paths& mode) except -1 nogil:
        """Point ``mode_rows`` to the overlaps of each path, and compute those not in the cache."""
        cdef vector[overlap_t]* row
        cdef int j
        cdef size_t n_cached = self.cached_rows.size()
        cdef bint is_full = n_cached * (self.bank.width + ROW_OVERHEAD) > MAX_CACHED_OVERLAPS
        # However large the sample is, the cache may hold the paths of two modes and a few more.
        if is_full and n_cached > 2 * <size_t> n_paths(mode) + 8:
            self.cached_rows.clear()
        self.mode_rows.resize(n_paths(mode))
        for j in range(n_paths(mode)):
            row = &self.cached_rows[path_key(path_at(mode, j))]
            if row.empty():
                row.resize(self.bank.width + LANES)
                self.bank.overlaps(path_at(mode, j), row.data())
            self.mode_rows[j] = row.data()
        return 0
