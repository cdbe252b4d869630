cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport CommonEntries, Matcher, PathBank
from sknetpop.distributions._drawing._matching_weights cimport MatchingWeigher
from sknetpop.distributions._space cimport LawsAtGamma, SampleSpace


@cython.final
cdef class Envelope:
    cdef SampleSpace space
    cdef Stream stream
    cdef PathBank bank
    cdef int bank_contents
    cdef Matcher matcher
    cdef MatchingWeigher weigher

    # The mode, and one path for each of its groups with the number of copies in the group. For SIS
    # each path is a group of its own, and for SIM equal paths share one.
    cdef Paths mode
    cdef Paths groups
    cdef vector[int] copies

    # The envelope that was last set.
    cdef double gamma
    cdef bint tracks_mode
    # group_weights[g][k] is the weight of keeping k paths of group g, and tail_weights[g][k] is
    # that of keeping k paths in all from the groups g, g + 1, ...
    cdef vector[vector[double]] group_weights
    cdef vector[vector[double]] tail_weights
    # The running sums of the law of how many of the mode's paths are kept.
    cdef vector[double] kept_cumulative

    # The last draw, and the group that each of its paths came from, or -1 for a free path.
    cdef Paths drawn
    cdef vector[int] source
    # Whether every variant kept the entries that ``find_common`` reports.
    cdef bint is_canonical
    # The distance that the explanation claims, and the true one, which ``weigh`` sets.
    cdef int nominal_distance
    cdef int distance

    # Scratch space for one draw.
    cdef vector[int] n_kept_by_group
    cdef vector[int] kept_positions
    cdef vector[vertex_t] variant
    cdef CommonEntries common

    cdef int load(self, Paths& mode) except -1 nogil
    cdef double log_total(self, double gamma, bint tracks_mode) except? -1 nogil
    cdef double choose_tightest(self, double gamma) except? -1 nogil
    cdef int draw(self) except -1 nogil
    cdef double weigh(self, bint bounded) except -1 nogil
    cdef int try_exact_draw(self) except -1 nogil
    cdef double _log_tracking_total(self, LawsAtGamma* laws) except? -1 nogil
    cdef double _weigh_group(self, LawsAtGamma* laws, int group, double log_tilt) except? -1 nogil
    cdef int _convolve_tail(self, int group) except -1 nogil
    cdef int _draw_kept_counts(self) except -1 nogil
    cdef int _add_sequence(self, LawsAtGamma* laws, int n_kept, int n_free) except -1 nogil
    cdef int _add_multiset(self, LawsAtGamma* laws, int group, int count) except -1 nogil
    cdef int _add_variant(self, LawsAtGamma* laws, int group, int n_repeats) except -1 nogil
    cdef int _draw_kept_positions(self, int length, int n_kept) except -1 nogil
    cdef int _draw_superpath(self, Path original, int length) except -1 nogil
    cdef int _draw_supersequence(self, Path original, int length) except -1 nogil
    cdef void _draw_uniform_entries(self, int start, int stop) noexcept nogil
