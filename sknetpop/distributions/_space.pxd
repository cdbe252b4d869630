cimport cython
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._api cimport PathDistance

cdef enum:
    # A term whose log is this far below that of a sum is lost in the rounding of a double.
    NEGLIGIBLE_LOG_RATIO = 45


cdef struct CountLaw:
    # An unnormalised law on the counts 0, 1, 2, ...
    bint is_known
    double log_total
    # The running sums of the weights. They are kept only if the law is used for drawing.
    vector[double] cumulative


cdef struct MultisetWeights:
    # The log weights of collections of variants of one path, indexed by their size n.
    # The total over all multisets of n variants.
    vector[double] log_totals
    # The total over the multisets that hold one variant n times.
    vector[double] log_power_sums


cdef struct LawsAtGamma:
    # All that has been computed at one value of gamma.
    double gamma
    unordered_map[int64_t, CountLaw] by_key
    unordered_map[int, MultisetWeights] multisets_by_length


cdef struct SupersequenceCounts:
    # Both vectors are indexed by the number of entries added to a given subsequence.
    # The log of the number of paths that contain the subsequence.
    vector[double] log_count
    # The share of those paths that would not contain it without their last entry.
    vector[double] share_needing_last


@cython.final
cdef class SampleSpace:
    cdef readonly bint ordered
    cdef readonly PathDistance path_distance
    cdef readonly int n_vertices
    cdef readonly int min_length
    cdef readonly int max_length
    cdef readonly int max_paths
    cdef readonly Meter meter
    cdef double log_vertices
    cdef vector[double] log_factorial
    cdef vector[SupersequenceCounts] supersequences_by_length
    cdef unordered_map[double, LawsAtGamma] laws_by_gamma
    # The size of ``laws_by_gamma``, in doubles.
    cdef size_t cache_size

    cdef bint contains(self, Paths& paths) noexcept nogil
    cdef Paths member(self, object coded) except *
    cdef double log_binomial(self, int n, int k) noexcept nogil
    cdef void trim_cache(self) noexcept nogil
    cdef LawsAtGamma* laws_at(self, double gamma) except NULL nogil
    cdef SupersequenceCounts* count_supersequences(self, int n_kept, int n_added) except NULL nogil
    cdef CountLaw* length_law(
        self, LawsAtGamma* laws, int n_kept, bint for_drawing
    ) except NULL nogil
    cdef CountLaw* loss_law(self, LawsAtGamma* laws, int length, bint for_drawing) except NULL nogil
    cdef CountLaw* cycle_law(self, LawsAtGamma* laws, int length, int count) except NULL nogil
    cdef double log_variant_total(self, LawsAtGamma* laws, int length, int count) except? -1 nogil
    cdef CountLaw* free_path_law(
        self, LawsAtGamma* laws, int n_kept, bint for_drawing
    ) except NULL nogil
    cdef MultisetWeights* _weigh_multisets(
        self, LawsAtGamma* laws, int length, int count
    ) except NULL nogil
    cdef double _log_power_sum(self, double gamma, int length, int power) except? -1 nogil
    cdef CountLaw* _finish(self, CountLaw* law, bint for_drawing) except NULL nogil
