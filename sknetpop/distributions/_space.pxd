cimport cython
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._api cimport PathDistance


cdef struct Law:
    # Weights of the outcomes 0, 1, ...: the log of their total and, for draws, their running sums.
    bint known
    double log_total
    vector[double] cumulative


cdef struct Multisets:
    # Log weights for a path's variants, by a count from 0: that of all multisets of so many, and
    # that of one variant which stands so many times.
    vector[double] totals
    vector[double] repeated


cdef struct GammaLaws:
    # The laws at one value of gamma.
    double gamma
    unordered_map[int64_t, Law] by_key
    unordered_map[int, Multisets] by_length


cdef struct Supersequences:
    # By the number of added entries: the log of the number of paths that hold a given
    # subsequence, and the share of them that need their last entry for it.
    vector[double] log_count
    vector[double] tight_share


@cython.final
cdef class Space:
    cdef readonly bint ordered
    cdef readonly PathDistance path_distance
    cdef readonly int n_vertices
    cdef readonly int min_length
    cdef readonly int max_length
    cdef readonly int max_paths
    cdef readonly Meter meter
    cdef double log_vertices
    cdef vector[double] log_factorial
    cdef vector[Supersequences] supersequence_rows
    cdef unordered_map[double, GammaLaws] laws_by_gamma
    cdef size_t n_stored

    cdef bint contains(self, Paths& paths) noexcept nogil
    cdef Paths member(self, object coded) except *
    cdef double log_binomial(self, int n, int k) noexcept nogil
    cdef void trim(self) noexcept nogil
    cdef GammaLaws* laws_at(self, double gamma) except NULL nogil
    cdef Supersequences* supersequences(self, int n_kept, int n_added) except NULL nogil
    cdef Law* length_law(self, GammaLaws* laws, int n_kept, bint draws) except NULL nogil
    cdef Law* loss_law(self, GammaLaws* laws, int length, bint draws) except NULL nogil
    cdef Law* cycle_law(self, GammaLaws* laws, int length, int count, bint draws) except NULL nogil
    cdef Multisets* _multisets(self, GammaLaws* laws, int length, int count) except NULL nogil
    cdef double log_variants(self, GammaLaws* laws, int length, int count) except? -1 nogil
    cdef Law* free_law(self, GammaLaws* laws, int n_kept, bint draws) except NULL nogil
    cdef Law* _finish(self, Law* law, bint draws) except NULL nogil
