"""A Markov chain on observations whose stationary law is SIS or SIM.

It is the involutive MCMC (iMCMC) sampler of Bolt, Lunagomez and Nemeth, "Modelling Populations of
Interaction Networks via Distance Metrics", section S3.5. It needs no normalising constant, so it
works with any distance.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport (
    Corpus, log_orderings, n_entries, n_paths, path_at, to_coded, write_key,
)
from sknetpop._core.runtime cimport log_uniform, spend, uniform
from sknetpop.distances._api cimport OverlapTable

cdef enum:
    # The cache of a callable's distances is emptied when it passes this size.
    MAX_CACHE_BYTES = 16_000_000
    # The memory that an item of that cache takes apart from its key.
    ITEM_OVERHEAD_BYTES = 100


cdef class DistanceToMode:
    """Measures the distance to one mode, and reuses the overlaps of paths that have not changed."""

    def __init__(self, SampleSpace space not None):
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)

    cdef int load(self, Paths& mode) except -1 nogil:
        """Set the mode."""
        return self.bank.load(mode)

    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil:
        """Return the distance from ``paths`` to the mode.

        ``origin[j]`` is the index of path j in the observation that was last kept, or -1 for a new
        path. If ``origin`` is NULL, all paths are new.
        """
        cdef size_t width = self.bank.width
        cdef size_t row_bytes = width * sizeof(overlap_t)
        cdef int j
        cdef OverlapTable table
        self.overlaps.resize(n_paths(paths) * width)
        self.rows.resize(n_paths(paths))
        for j in range(n_paths(paths)):
            self.rows[j] = self.overlaps.data() + j * width
            if origin == NULL or origin[j] < 0:
                self.bank.overlaps(path_at(paths, j), self.rows[j])
            else:
                memcpy(self.rows[j], &self.kept_overlaps[origin[j] * width], row_bytes)
        table.rows = self.rows.data()
        table.n_rows = n_paths(paths)
        table.n_columns = n_paths(self.bank.patterns)
        table.offset = 0
        return n_entries(paths) + n_entries(self.bank.patterns) - 2 * self.matcher.total(table)

    cdef void keep(self) noexcept nogil:
        """Keep the overlaps of the observation that was last measured, for ``measure`` to reuse."""
        self.kept_overlaps.swap(self.overlaps)


@cython.final
cdef class CallableDistanceToMode(DistanceToMode):
    """Gets distances from a Python function of two coded observations, and caches recent ones."""

    cdef object function
    cdef Paths mode
    cdef string mode_key
    cdef string key
    cdef unordered_map[string, double] cache
    cdef size_t cache_bytes

    def __init__(self, SampleSpace space not None, function):
        super().__init__(space)
        self.function = function

    cdef int load(self, Paths& mode) except -1 nogil:
        self.mode = mode
        return write_key(mode, self.mode_key)

    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil:
        cdef double distance
        write_key(paths, self.key)
        self.key.append(self.mode_key)
        if self.cache.count(self.key):
            return self.cache[self.key]
        with gil:
            distance = self.function(to_coded(paths), to_coded(self.mode))
        self.cache_bytes += self.key.size() + ITEM_OVERHEAD_BYTES
        if self.cache_bytes > MAX_CACHE_BYTES:
            self.cache.clear()
            self.cache_bytes = 0
        self.cache[self.key] = distance
        # The meter cannot count the function's time, so check for an interruption after each call.
        self.bank.meter.poll()
        return distance


@cython.final
cdef class ObservationChain:
    """The Metropolis-Hastings chain on observations.

    Its state is always a sequence of paths. For SIM, the target splits the probability of a
    multiset evenly among its distinct orders.
    """

    def __init__(self, Moves moves not None, DistanceToMode to_mode not None):
        self.space = moves.space
        self.stream = moves.stream
        self.moves = moves
        self.to_mode = to_mode
        self.entry_move_probability = 0.7

    cdef int start(self, Paths& mode, Paths& state) except -1 nogil:
        """Set the mode of the target, and put the chain at ``state``."""
        self.current = state
        self.to_mode.load(mode)
        self.distance = self.to_mode.measure(self.current, NULL)
        self.to_mode.keep()
        if self.space.ordered:
            self.log_orderings = 0
        else:
            self.log_orderings = log_orderings(self.current, self.sort_scratch)
        return 0

    cdef int walk(self, long long n_steps, double gamma, double size_penalty=0) except -1 nogil:
        """Take steps with the target exp(-gamma * distance - size_penalty * number of entries)."""
        cdef Paths* proposal = &self.moves.proposal
        cdef double new_log_orderings = 0
        cdef double log_ratio, new_distance
        for _ in range(n_steps):
            self.n_proposed += 1
            if uniform(self.stream) < self.entry_move_probability:
                log_ratio = self.moves.edit_entries(self.current)
            else:
                log_ratio = self.moves.edit_paths(self.current)
            if log_ratio == -INFINITY:
                continue

            new_distance = self.to_mode.measure(proposal[0], self.moves.origin.data())
            if not self.space.ordered:
                new_log_orderings = log_orderings(proposal[0], self.sort_scratch)
                spend(self.space.meter, n_paths(proposal[0]) * (10.0 + n_paths(proposal[0])))
            log_ratio += (
                gamma * (self.distance - new_distance) + self.log_orderings - new_log_orderings
            )
            log_ratio += size_penalty * (n_entries(self.current) - n_entries(proposal[0]))

            if log_ratio >= 0 or log_uniform(self.stream) < log_ratio:
                self.current.entries.swap(proposal.entries)
                self.current.ends.swap(proposal.ends)
                self.distance = new_distance
                self.log_orderings = new_log_orderings
                self.to_mode.keep()
                self.n_accepted += 1
        return 0


def draw_by_mcmc(
    ObservationChain walker not None, mode, start, const double[::1] gammas, long long burn_in,
    long long lag,
):
    """Run one chain from ``start``. After the burn-in, take ``lag`` steps for each gamma."""
    cdef Paths mode_paths = walker.space.member(mode)
    cdef Paths start_paths = walker.space.member(start)
    cdef Corpus draws = Corpus()
    cdef Py_ssize_t i
    with nogil:
        walker.start(mode_paths, start_paths)
        for i in range(gammas.shape[0]):
            if i == 0:
                walker.walk(burn_in, gammas[i])
            walker.walk(lag, gammas[i])
            draws.add(walker.current)
    return draws.to_coded()
