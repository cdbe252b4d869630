"""Insertions that the data suggest, as in S3.3 and S3.4 of Bolt, Lunagomez and Nemeth."""

cimport cython
from libc.math cimport log, log1p
from libc.stdint cimport int64_t
from libcpp.algorithm cimport lower_bound, sort
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport Path, append, extend_entries, n_paths, path_at, path_key
from sknetpop._core.runtime cimport Stream, below, log_add, pick, probability_at, spend, uniform
from sknetpop.distributions._api cimport Space

cdef enum:
    # Entries further apart do not count as occurring together, so that the cost stays linear.
    MAX_SEPARATION = 16
    ANY = -1


cdef struct Tally:
    int count
    int last_observation


cdef inline int count_once(
    unordered_map[int64_t, Tally]& tallies, vector[int64_t]& pairs, int given, int vertex, int i
) except -1 nogil:
    """Count observation ``i`` for a pair of vertices, unless it has been, and list a new pair."""
    cdef int64_t code = ((<int64_t> given + 1) << 32) | vertex
    cdef Tally* tally = &tallies[code]
    if tally.count == 0:
        pairs.push_back(code)
    tally.count += tally.count == 0 or tally.last_observation != i
    tally.last_observation = i
    return 0


cdef double chance_of(Companions* law, vertex_t vertex) noexcept nogil:
    cdef size_t i = lower_bound(law.vertices.begin(), law.vertices.end(), vertex) - (
        law.vertices.begin()
    )
    if i == law.vertices.size() or law.vertices[i] != vertex:
        return 0
    return probability_at(law.cumulative, i)


@cython.final
cdef class InformedInsertions(Insertions):
    """An entry follows how many observations have it in one path with an entry that is kept.

    With no kept entry, where the paper's law is undefined, it follows how many observations have
    it at all. ``smoothing`` is the paper's alpha, which is added to each probability. A new path
    is one from the data with probability ``seen_path_share``.
    """

    def __init__(
        self,
        Space space not None,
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
            self._count(data)

    cdef int _count(self, Corpus data) except -1 nogil:
        cdef unordered_map[int64_t, Tally] tallies
        cdef vector[int64_t] pairs
        cdef int i, j, a, b
        cdef int64_t code
        cdef Path path
        cdef Companions* law
        for i in range(<int> data.observations.size()):
            for j in range(n_paths(data.observations[i])):
                path = path_at(data.observations[i], j)
                append(self.seen_paths, path)
                self.seen_counts[path_key(path)] += 1
                for a in range(path.length):
                    count_once(tallies, pairs, ANY, path.entries[a], i)
                    for b in range(max(0, a - MAX_SEPARATION), a):
                        count_once(tallies, pairs, path.entries[a], path.entries[b], i)
                        count_once(tallies, pairs, path.entries[b], path.entries[a], i)
                spend(self.space.meter, 30.0 * path.length * min(path.length, <int> MAX_SEPARATION))

        sort(pairs.begin(), pairs.end())
        for code in pairs:
            a = <int> (code >> 32) - 1
            law = &self.popular if a == ANY else &self.companions[a]
            law.vertices.push_back(<vertex_t> (code & 0x7fffffff))
            law.cumulative.push_back(
                tallies[code].count + (0 if law.cumulative.empty() else law.cumulative.back())
            )
        return 0

    cdef Companions* _law_beside(self, vertex_t vertex) noexcept nogil:
        return &self.companions[vertex] if self.companions.count(vertex) else &self.popular

    cdef vertex_t draw_entry(self, Path neighbours) noexcept nogil:
        cdef Companions* law = &self.popular
        if uniform(self.stream) < self.uniform_share:
            return below(self.stream, self.space.n_vertices)
        if neighbours.length:
            law = self._law_beside(neighbours.entries[below(self.stream, neighbours.length)])
        return law.vertices[pick(self.stream, law.cumulative)]

    cdef double entry_probability(self, Path neighbours, vertex_t vertex) noexcept nogil:
        cdef double informed = 0 if neighbours.length else chance_of(&self.popular, vertex)
        cdef int k
        for k in range(neighbours.length):
            informed += chance_of(self._law_beside(neighbours.entries[k]), vertex)
        informed /= max(neighbours.length, 1)
        return self.uniform_share / self.space.n_vertices + (1 - self.uniform_share) * informed

    cdef int draw_path(self, vector[vertex_t]& entries) except -1 nogil:
        if uniform(self.stream) >= self.seen_path_share:
            return Insertions.draw_path(self, entries)
        return extend_entries(
            entries, path_at(self.seen_paths, below(self.stream, n_paths(self.seen_paths)))
        )

    cdef double log_path_probability(self, Path path) except? -1 nogil:
        cdef double built = Insertions.log_path_probability(self, path)
        cdef string key = path_key(path)
        built += log1p(-self.seen_path_share)
        if self.seen_path_share == 0 or not self.seen_counts.count(key):
            return built
        return log_add(
            built, log(self.seen_path_share * self.seen_counts[key] / n_paths(self.seen_paths))
        )
