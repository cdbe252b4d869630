"""Metropolis-Hastings proposals for the mode.

Bolt, Lunagomez and Nemeth, "Modelling Populations of Interaction Networks via Distance Metrics",
give two moves in their sections S3.3 and S3.4: one edits entries, and the other whole paths.
``distributions`` implements them. This module adds two things.

- ``InformedInsertions`` lets the data suggest what those moves insert. Both samplers use it.
- ``ModeProposer`` offers the default sampler four more moves. Each makes in one step a change for
  which the paper's moves would need several unlikely ones.
"""

cimport cython
from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int64_t
from libcpp.algorithm cimport lower_bound, sort
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport (
    Path, append, as_path, extend_entries, n_paths, path_at, path_key, same_path, splice, view,
)
from sknetpop._core.runtime cimport below, log_add, pick, probability_at, spend, uniform

#: The default smoothing, summed over all vertices. With it a fifth of the proposed entries are
#: uniform, so that every mode is within reach.
TOTAL_SMOOTHING = 0.25

cdef enum:
    # Entries further apart do not count as occurring together, so that the cost stays linear.
    MAX_SEPARATION = 16
    # A vertex that is paired with this neighbour is counted wherever it occurs.
    NO_NEIGHBOUR = -1

# The work of counting two entries of a path, in the meter's units of about a nanosecond.
cdef double WORK_PER_PAIR = 30


cdef struct PairCount:
    # The number of observations that hold a pair of vertices, and the last of them so far.
    int n_observations
    int last_observation


cdef struct PairTable:
    # The codes of all pairs that have been met, and the count under each code.
    vector[int64_t] codes
    unordered_map[int64_t, PairCount] counts


cdef inline int64_t pair_code(int neighbour, int vertex) noexcept nogil:
    """Pack two vertices into one number. The codes sort by neighbour, and then by vertex."""
    return ((<int64_t> neighbour + 1) << 32) | vertex


cdef inline int neighbour_of(int64_t code) noexcept nogil:
    return <int> (code >> 32) - 1


cdef inline vertex_t vertex_of(int64_t code) noexcept nogil:
    return <vertex_t> (code & 0x7fffffff)


cdef inline int count_pair(PairTable& table, int neighbour, int vertex, int row) except -1 nogil:
    """Record that observation ``row`` holds this pair. Each observation counts only once."""
    cdef int64_t code = pair_code(neighbour, vertex)
    cdef PairCount* count = &table.counts[code]
    if count.n_observations == 0:
        table.codes.push_back(code)
    if count.n_observations == 0 or count.last_observation != row:
        count.n_observations += 1
    count.last_observation = row
    return 0


cdef int count_pairs_in(PairTable& table, Path path, int row) except -1 nogil:
    cdef int later, earlier
    for later in range(path.length):
        count_pair(table, NO_NEIGHBOUR, path.entries[later], row)
        for earlier in range(max(0, later - MAX_SEPARATION), later):
            count_pair(table, path.entries[later], path.entries[earlier], row)
            count_pair(table, path.entries[earlier], path.entries[later], row)
    return 0


cdef double probability_of(VertexLaw* law, vertex_t vertex) noexcept nogil:
    cdef size_t index = (
        lower_bound(law.vertices.begin(), law.vertices.end(), vertex) - law.vertices.begin()
    )
    if index == law.vertices.size() or law.vertices[index] != vertex:
        return 0
    return probability_at(law.cumulative, index)


@cython.final
cdef class InformedInsertions(Insertions):
    """Draw new entries and paths that resemble the data.

    To draw an entry, pick one of the entries that its path keeps, the *neighbour*. A vertex is then
    weighted by the number of observations that have it in one path with that neighbour. If the path
    keeps no entry, the paper's law is undefined, and a vertex is weighted by the number of
    observations that have it anywhere.

    ``smoothing`` is the paper's alpha, which is added to the probability of each vertex. With
    probability ``seen_path_share``, a new path is copied whole from the data.
    """

    def __init__(
        self,
        SampleSpace space not None,
        Stream stream not None,
        Corpus data not None,
        double smoothing,
        double seen_path_share,
    ):
        super().__init__(space, stream)
        if not len(data):
            raise ValueError("There are no observations.")
        self.uniform_share = 1 - 1 / (1 + space.n_vertices * smoothing)
        self.seen_path_share = seen_path_share
        with nogil:
            self._learn_from(data)

    cdef int _learn_from(self, Corpus data) except -1 nogil:
        cdef PairTable table
        cdef int row, j, reach
        cdef int64_t code
        cdef double total
        cdef Path path
        cdef VertexLaw* law
        for row in range(<int> data.observations.size()):
            for j in range(n_paths(data.observations[row])):
                path = path_at(data.observations[row], j)
                append(self.seen_paths, path)
                self.seen_counts[path_key(path)] += 1
                count_pairs_in(table, path, row)
                reach = min(path.length, <int> MAX_SEPARATION)
                spend(self.space.meter, WORK_PER_PAIR * path.length * reach)

        # In the order of the codes, each law receives its vertices sorted.
        sort(table.codes.begin(), table.codes.end())
        for code in table.codes:
            if neighbour_of(code) == NO_NEIGHBOUR:
                law = &self.overall_law
            else:
                law = &self.laws_by_neighbour[neighbour_of(code)]
            total = table.counts[code].n_observations
            if not law.cumulative.empty():
                total += law.cumulative.back()
            law.vertices.push_back(vertex_of(code))
            law.cumulative.push_back(total)
        return 0

    cdef VertexLaw* _law_beside(self, vertex_t neighbour) noexcept nogil:
        if self.laws_by_neighbour.count(neighbour):
            return &self.laws_by_neighbour[neighbour]
        return &self.overall_law

    cdef vertex_t draw_entry(self, Path neighbours) noexcept nogil:
        cdef VertexLaw* law = &self.overall_law
        if uniform(self.stream) < self.uniform_share:
            return below(self.stream, self.space.n_vertices)
        if neighbours.length > 0:
            law = self._law_beside(neighbours.entries[below(self.stream, neighbours.length)])
        return law.vertices[pick(self.stream, law.cumulative)]

    cdef double entry_probability(self, Path neighbours, vertex_t vertex) noexcept nogil:
        cdef double informed = 0
        cdef int k
        if neighbours.length == 0:
            informed = probability_of(&self.overall_law, vertex)
        else:
            for k in range(neighbours.length):
                informed += probability_of(self._law_beside(neighbours.entries[k]), vertex)
            informed /= neighbours.length
        return self.uniform_share / self.space.n_vertices + (1 - self.uniform_share) * informed

    cdef int draw_path(self, vector[vertex_t]& entries) except -1 nogil:
        if uniform(self.stream) >= self.seen_path_share:
            return Insertions.draw_path(self, entries)
        cdef int chosen = below(self.stream, n_paths(self.seen_paths))
        return extend_entries(entries, path_at(self.seen_paths, chosen))

    cdef double log_path_probability(self, Path path) except? -1 nogil:
        """Sum over the two ways to get ``path``: built entry by entry, or copied from the data."""
        cdef double log_built = Insertions.log_path_probability(self, path)
        cdef string key = path_key(path)
        log_built += log1p(-self.seen_path_share)
        if self.seen_path_share == 0 or not self.seen_counts.count(key):
            return log_built
        cdef double copied = self.seen_path_share * self.seen_counts[key] / n_paths(self.seen_paths)
        return log_add(log_built, log(copied))


cdef int count_copies(Paths& paths, int j) noexcept nogil:
    """Count the paths that equal path ``j``, itself among them."""
    cdef int count = 0
    cdef int k
    for k in range(n_paths(paths)):
        if same_path(path_at(paths, k), path_at(paths, j)):
            count += 1
    return count


cdef inline int other_index(Stream stream, int n, int excluded) noexcept nogil:
    """Draw from 0, ..., n - 1 without ``excluded``."""
    cdef int index = below(stream, n - 1)
    return index + 1 if index >= excluded else index


cdef inline int remove_path(Paths& paths, int j, Paths& out) except -1 nogil:
    return splice(paths, j, 1, view(NULL, 0), out)


@cython.final
cdef class ModeProposer:
    """Make any ``ModeMove`` but the jump.

    Each move writes its result to ``proposal``. It returns the log of the reverse proposal's
    probability over the forward one's, as a move on sequences of paths. It returns minus infinity
    if it cannot be made, or if it leaves the sample space.
    """

    def __init__(self, Moves moves not None):
        self.space = moves.space
        self.stream = moves.stream
        self.moves = moves
        self.proposal = &moves.proposal

    cdef double propose(self, int move, Paths& current) except? -1 nogil:
        cdef double log_ratio
        if move == EDIT_ENTRIES:
            return self.moves.edit_entries(current)
        if move == EDIT_PATHS:
            return self.moves.edit_paths(current)
        if move == MOVE_ENTRY:
            return self._move_entry(current)
        if move == MOVE_PATH:
            return self._move_path(current)

        # The other two moves add a path. Half of the time, their reverse is made instead.
        cdef bint adds_path = below(self.stream, 2) == 1
        if move == COPY_PATH:
            log_ratio = self._copy_path(current) if adds_path else self._remove_copy(current)
        else:
            log_ratio = self._split_path(current) if adds_path else self._join_paths(current)
        if not self.space.contains(self.proposal[0]):
            return -INFINITY
        return log_ratio

    cdef double _copy_path(self, Paths& current) except? -1 nogil:
        """Insert a copy of a path at any place."""
        cdef int size = n_paths(current)
        cdef int j = below(self.stream, size)
        cdef int place = below(self.stream, size + 1)
        splice(current, place, 0, path_at(current, j), self.proposal[0])
        return log(<double> size / count_copies(current, j))

    cdef double _remove_copy(self, Paths& current) except? -1 nogil:
        """Remove a path of which another copy remains. This reverses ``_copy_path``."""
        cdef int size = n_paths(current)
        cdef int j = below(self.stream, size)
        cdef int n_other_copies = count_copies(current, j) - 1
        remove_path(current, j, self.proposal[0])
        if n_other_copies == 0:
            return -INFINITY
        return log(<double> n_other_copies / (size - 1))

    cdef double _split_path(self, Paths& current) except? -1 nogil:
        """Cut a path in two. The tail comes next in a sequence, and anywhere in a multiset."""
        cdef int size = n_paths(current)
        cdef int j = below(self.stream, size)
        cdef Path path = path_at(current, j)
        if path.length < 2:
            return -INFINITY
        cdef int cut = 1 + below(self.stream, path.length - 1)
        cdef int tail_place = j + 1 if self.space.ordered else below(self.stream, size + 1)
        cdef Path head = view(path.entries, cut)
        cdef Path tail = view(path.entries + cut, path.length - cut)
        splice(current, j, 1, head, self.halfway)
        splice(self.halfway, tail_place, 0, tail, self.proposal[0])
        return log(path.length - 1)

    cdef double _join_paths(self, Paths& current) except? -1 nogil:
        """Append one path to another. This reverses ``_split_path``."""
        cdef int size = n_paths(current)
        if size < 2:
            return -INFINITY
        cdef int head = below(self.stream, size - 1)
        cdef int tail = head + 1
        if not self.space.ordered:
            # Any path can be the tail, and the head is then one of the others.
            tail = below(self.stream, size)
            if head >= tail:
                head += 1
        self.entries.clear()
        extend_entries(self.entries, path_at(current, head))
        extend_entries(self.entries, path_at(current, tail))
        splice(current, head, 1, as_path(self.entries), self.halfway)
        remove_path(self.halfway, tail, self.proposal[0])
        return -log(self.entries.size() - 1)

    cdef double _move_entry(self, Paths& current) except? -1 nogil:
        """Move an entry to another place in its path. The move is symmetric."""
        cdef int j = below(self.stream, n_paths(current))
        cdef Path path = path_at(current, j)
        if path.length < 2:
            return -INFINITY
        cdef int source = below(self.stream, path.length)
        cdef int target = other_index(self.stream, path.length, source)
        self.entries.clear()
        extend_entries(self.entries, path)
        self.entries.erase(self.entries.begin() + source)
        self.entries.insert(self.entries.begin() + target, path.entries[source])
        splice(current, j, 1, as_path(self.entries), self.proposal[0])
        return 0

    cdef double _move_path(self, Paths& current) except? -1 nogil:
        """Move a path to another place in a sequence. The move is symmetric."""
        cdef int size = n_paths(current)
        if size < 2 or not self.space.ordered:
            return -INFINITY
        cdef int source = below(self.stream, size)
        cdef int target = other_index(self.stream, size, source)
        remove_path(current, source, self.halfway)
        splice(self.halfway, target, 0, path_at(current, source), self.proposal[0])
        return 0
