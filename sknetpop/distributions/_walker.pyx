"""The paper's iMCMC sampler for observations, with distances updated incrementally."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport log_orderings, n_entries, n_paths, path_at, to_coded, write_key
from sknetpop._core.runtime cimport log_uniform, spend, uniform
from sknetpop.distances._api cimport OverlapTable

cdef size_t MAX_REMEMBERED_BYTES = 16_000_000


cdef class DistanceToMode:
    """Distances to one mode. The overlaps of paths that a move left alone are reused."""

    def __init__(self, Space space not None):
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)

    cdef int load(self, Paths& mode) except -1 nogil:
        return self.bank.load(mode)

    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil:
        """``origin``, unless NULL, locates each path in the observation last kept, or is -1."""
        cdef size_t width = self.bank.width
        cdef int j
        cdef OverlapTable table
        self.cells.resize(n_paths(paths) * width)
        self.rows.resize(n_paths(paths))
        for j in range(n_paths(paths)):
            self.rows[j] = self.cells.data() + j * width
            if origin == NULL or origin[j] < 0:
                self.bank.overlaps(path_at(paths, j), self.rows[j])
            else:
                memcpy(self.rows[j], &self.kept_cells[origin[j] * width], width * sizeof(overlap_t))
        table.rows = self.rows.data()
        table.n_rows = n_paths(paths)
        table.n_columns = n_paths(self.bank.patterns)
        table.offset = 0
        return n_entries(paths) + n_entries(self.bank.patterns) - 2 * self.matcher.total(table)

    cdef void keep(self) noexcept nogil:
        """Remember the observation last measured."""
        self.kept_cells.swap(self.cells)


@cython.final
cdef class CallableDistanceToMode(DistanceToMode):
    """Distances from a Python function of two coded observations. Recent ones are remembered."""

    cdef object function
    cdef Paths mode
    cdef string mode_key
    cdef string key
    cdef unordered_map[string, double] known
    cdef size_t n_bytes

    def __init__(self, Space space not None, function):
        super().__init__(space)
        self.function = function

    cdef int load(self, Paths& mode) except -1 nogil:
        self.mode = mode
        return write_key(mode, self.mode_key)

    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil:
        cdef double distance
        write_key(paths, self.key)
        self.key.append(self.mode_key)
        if self.known.count(self.key):
            return self.known[self.key]
        with gil:
            distance = self.function(to_coded(paths), to_coded(self.mode))
        self.n_bytes += self.key.size() + 100
        if self.n_bytes > MAX_REMEMBERED_BYTES:
            self.known.clear()
            self.n_bytes = 0
        self.known[self.key] = distance
        self.bank.meter.poll()
        return distance


@cython.final
cdef class Walker:
    """A Markov chain on observations. A multiset's probability is split evenly over its orders."""

    def __init__(self, Moves moves not None, DistanceToMode to_mode not None):
        self.space = moves.space
        self.stream = moves.stream
        self.moves = moves
        self.to_mode = to_mode
        self.entry_move_probability = 0.7

    cdef int start(self, Paths& mode, Paths& state) except -1 nogil:
        self.current = state
        self.to_mode.load(mode)
        self.distance = self.to_mode.measure(self.current, NULL)
        self.to_mode.keep()
        self.log_orderings = 0 if self.space.ordered else log_orderings(self.current, self.order)
        return 0

    cdef int walk(self, long long n_steps, double gamma, double size_penalty=0) except -1 nogil:
        """Take steps towards exp(-gamma * distance - size_penalty * number of entries)."""
        cdef double log_ratio, distance, orderings = 0
        cdef Paths* proposal = &self.moves.proposal
        for _ in range(n_steps):
            self.n_proposed += 1
            if uniform(self.stream) < self.entry_move_probability:
                log_ratio = self.moves.edit_entries(self.current)
            else:
                log_ratio = self.moves.edit_paths(self.current)
            if log_ratio == -INFINITY:
                continue
            distance = self.to_mode.measure(proposal[0], self.moves.origin.data())
            if not self.space.ordered:
                orderings = log_orderings(proposal[0], self.order)
                spend(self.space.meter, n_paths(proposal[0]) * (10.0 + n_paths(proposal[0])))
            log_ratio += gamma * (self.distance - distance) + self.log_orderings - orderings
            log_ratio += size_penalty * (n_entries(self.current) - n_entries(proposal[0]))
            if log_ratio >= 0 or log_uniform(self.stream) < log_ratio:
                self.current.entries.swap(proposal.entries)
                self.current.ends.swap(proposal.ends)
                self.distance = distance
                self.log_orderings = orderings
                self.to_mode.keep()
                self.n_accepted += 1
        return 0
