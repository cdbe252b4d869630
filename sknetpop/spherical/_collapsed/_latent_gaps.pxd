cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport PathBank, PathReplacer
from sknetpop.distributions._api cimport SampleSpace


cdef struct SeededGap:
    # The index of its path, and its own index among all entries of the observation.
    int path
    int place
    # The seed has two parts. ``choice`` is uniform on [0, 1), and picks one of the favoured
    # vertices or none. If it picks none, the label is ``fallback``, a uniform vertex.
    double choice
    vertex_t fallback
    # The label from the last sweep.
    vertex_t label


cdef struct GappedObservation:
    # Its index among all observations, with or without gaps.
    int row
    Paths paths
    vector[SeededGap] gaps
    # The results of the last sweep. The observation's term of the target is
    # exp(log_factor - gamma * distance) / Z.
    int distance
    double log_factor
    # The ``mode_number`` for which the seeds give those results, or NO_MODE.
    long long mode_number


cdef struct FavouredVertex:
    # A vertex that a gap prefers to the others: it adds to the overlap, or makes two paths equal.
    vertex_t vertex
    # With this vertex in the gap: the overlap with the mode, and the copies of the gap's path.
    int overlap
    int n_copies


cdef struct JumpEnd:
    # One end of a jump: a mode, and a gamma that is typical for it.
    Paths* mode
    double gamma


cdef enum GapSweep:
    LABELS_FROM_SEEDS
    SEEDS_FROM_LABELS
    GIBBS_SWEEP


@cython.final
cdef class LatentGaps:
    cdef SampleSpace space
    cdef Stream stream
    cdef vector[GappedObservation] observations
    # The observations as they were before ``propose_seeds``.
    cdef vector[GappedObservation] before_proposal
    cdef readonly int n_gaps
    # The share of all entries of the data that are missing.
    cdef readonly double share
    cdef PathBank bank
    cdef PathReplacer replacer

    # The mode and the gamma with which seeds are turned into labels, and how often they were set.
    cdef Paths mode
    cdef double seed_gamma
    cdef long long mode_number
    # The distinct vertices of the mode in order, and then GAP, which stands for all other vertices.
    cdef vector[vertex_t] mode_vertices

    # The observation as it is being filled.
    cdef Paths filled
    # Its overlap with the mode, if each of ``mode_vertices`` is put into the gap at hand.
    cdef vector[int] overlaps
    # The law of that gap. Every vertex has ``base_weight``, and each favoured one has an excess on
    # top. ``cumulative`` starts with the base weight of all vertices, and adds each excess in turn.
    cdef vector[FavouredVertex] favoured
    cdef double base_weight
    cdef vector[double] cumulative
    # Scratch space for ``log_orderings``.
    cdef vector[int] order

    cdef int load(self, Paths& mode, double seed_gamma) except -1 nogil
    cdef GappedObservation* fill(self, int k) except NULL nogil
    cdef int redraw(self, int k, double gamma) except -1 nogil
    cdef double estimate_bias(self, int k, double gamma) except? -1 nogil
    cdef double propose_seeds(
        self, JumpEnd old, JumpEnd new, vector[double]& weights
    ) except? -1 nogil
    cdef void restore_seeds(self) noexcept nogil
    cdef int _log_terms(
        self, vector[GappedObservation]& observations, JumpEnd end, vector[double]& terms
    ) except -1 nogil
    cdef int _draw_seeds(self, GappedObservation* observation) except -1 nogil
    cdef int _sweep(
        self, GappedObservation* observation, GapSweep kind, double gamma
    ) except -1 nogil
    cdef void _update_gap(self, SeededGap* gap, GapSweep kind) noexcept nogil
    cdef int _find_law(self, SeededGap* gap, double gamma) except -1 nogil
    cdef int _favour_equal_paths(self, SeededGap* gap) except -1 nogil
    cdef int _index_of(self, vertex_t vertex) noexcept nogil
    cdef double _excess(self, int index) noexcept nogil
    cdef vertex_t _label_of_seed(self, double choice, vertex_t fallback) noexcept nogil
    cdef void _draw_seed_for_label(self, SeededGap* gap) noexcept nogil
