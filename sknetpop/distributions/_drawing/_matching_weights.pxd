cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.distances._api cimport OverlapTable


cdef struct TiedPath:
    # A path for which several groups are equally good. They are options[start:stop], and the
    # explanation matches it to ``group``.
    int path
    int group
    int start
    int stop


@cython.final
cdef class MatchingWeigher:
    cdef Stream stream
    cdef Meter meter

    # For SIS: one row of the edit recursion, and the number of matchings that reach each cell.
    cdef vector[int] best_overlap
    cdef vector[double] n_matchings

    # For SIM. These are indexed by the group, and a last group stands for staying unmatched.
    cdef vector[int] price
    # The copies that the explanation leaves unmatched.
    cdef vector[int] n_spare
    # The copies that are still open to tied paths, and the tied paths that could still take one.
    cdef vector[int] n_open
    cdef vector[int] n_rivals
    # Whether the path whose turn it is can take the group, with the matching still optimal.
    cdef vector[char] is_feasible

    cdef vector[TiedPath] tied_paths
    cdef vector[int] options

    cdef double ordered_weight(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef double unordered_weight(
        self,
        OverlapTable table,
        vector[int]& source,
        vector[int]& copies,
        Paths& paths,
        bint bounded,
    ) except -1 nogil
    cdef int _find_prices(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef int _list_tied_paths(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef int _is_first_matching(self, Paths& paths) except -1 nogil
    cdef double _probability_of_matching(self, Paths& paths) except -1 nogil
    cdef int _mark_feasible_groups(self, int turn) except -1 nogil
    cdef double _take_turn(self, TiedPath* tied) noexcept nogil
