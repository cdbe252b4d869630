cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Common, Matcher, PathBank
from sknetpop.distributions._space cimport Space, GammaLaws
from sknetpop.distributions._ties cimport TieBreaker


@cython.final
cdef class Envelope:
    cdef Space space
    cdef Stream stream
    cdef PathBank bank
    cdef Matcher matcher
    cdef TieBreaker ties

    # The mode. For SIS each path is a group of its own, and for SIM equal paths share one.
    cdef Paths mode
    cdef Paths groups
    cdef vector[int] copies

    # The law last set.
    cdef double gamma
    cdef bint tracks_mode
    cdef vector[vector[double]] group_weights
    cdef vector[vector[double]] tail_weights
    cdef vector[double] kept_law
    cdef int bank_holds

    # The last draw, with the group that each path came from, or -1.
    cdef Paths drawn
    cdef vector[int] source
    cdef bint canonical
    cdef int nominal_distance
    cdef int distance

    cdef vector[int] n_variants
    cdef vector[int] kept_at
    cdef vector[vertex_t] variant
    cdef Common common

    cdef int load(self, Paths& mode) except -1 nogil
    cdef double log_total(self, double gamma, bint tracks_mode) except? -1 nogil
    cdef double tightest(self, double gamma) except? -1 nogil
    cdef int draw(self) except -1 nogil
    cdef double weigh(self, bint bounded) except -1 nogil
    cdef int attempt(self) except -1 nogil
    cdef int _choose_counts(self) except -1 nogil
    cdef int _add_multiset(self, GammaLaws* laws, int group, int count) except -1 nogil
    cdef int _add_variant(self, GammaLaws* laws, int group, int repeats) except -1 nogil
    cdef int _embed(self, Path original, int length) except -2 nogil
