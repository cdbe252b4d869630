cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.distances._api cimport OverlapTable


cdef struct Chooser:
    # A path with more than one equally good group: those are options[start:stop].
    int path
    int group
    int start
    int stop


@cython.final
cdef class TieBreaker:
    cdef Stream stream
    cdef Meter meter
    cdef vector[int] best
    cdef vector[double] ways
    cdef vector[int] price
    cdef vector[int] spare
    cdef vector[int] open_places
    cdef vector[int] n_wanting
    cdef vector[int] options
    cdef vector[Chooser] choosers
    cdef vector[char] reachable

    cdef double monotone_weight(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef double unordered_weight(
        self, OverlapTable table, vector[int]& source, vector[int]& copies, Paths& paths, bint bounded
    ) except -1 nogil
    cdef int _set_prices(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef int _list_choosers(self, OverlapTable table, vector[int]& source) except -1 nogil
    cdef int _find_feasible(self, int turn) except -1 nogil
    cdef double _probability_of_choice(self, Chooser* chooser) noexcept nogil
