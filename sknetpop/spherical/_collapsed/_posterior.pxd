cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport SampleDistances, ScreenThreshold, Screen
from sknetpop.distributions._api cimport PartitionCurve, CurveRefiner, SampleSpace
from sknetpop.spherical._collapsed._latent_gaps cimport LatentGaps
from sknetpop.spherical._collapsed._quadrature cimport GammaIntegrator, GammaPeak

cdef enum:
    # A difference of scores is taken as real if it exceeds this many standard errors.
    CLEAR_ERRORS = 3


cdef struct SharedCurve:
    # Log Z as a function of gamma, for all modes that differ only by a renaming of the vertices.
    PartitionCurve curve
    # A mark that ``trim_caches`` sets on the curves that it must keep.
    bint in_use


cdef struct Candidate:
    # A mode, with all that is known about it so far.
    Paths mode
    # For a multiset, the log of the number of distinct orders of its paths. Otherwise 0.
    double log_orderings
    # The number of iterations that the chain ended here.
    int n_visits
    # Whether it must stay in the cache, because it is an optimum or a recorded draw.
    bint pinned

    # Set by the screen: its distances to the subsamples, and the envelope's total at one gamma.
    vector[int] subsample_distances
    double screen_gamma
    double screen_log_envelope

    # Set by ``score_roughly``, and valid in this epoch.
    long long epoch
    # The distance to each observation, which is kept only if the weights can change.
    vector[int] distances
    double total_distance
    # All terms of the score that do not depend on gamma.
    double log_prior
    GammaPeak peak
    double rough_score

    # Set by ``score_precisely``, and valid for this version of the curve.
    SharedCurve* shared
    int curve_version
    double score
    double score_error

    # Set by ``estimate_bias``, for an optimum: how much the seeds of the gaps raise its scores.
    double bias


@cython.final
cdef class ModePosterior:
    cdef SampleSpace space
    cdef Stream stream
    cdef Corpus data
    cdef vector[double] weights
    cdef double n_observations
    cdef double prior_precision
    # None if the data are complete.
    cdef LatentGaps gaps
    cdef public double seed_gamma
    # Scores are valid for one epoch, which ends when the weights or the seeds of the gaps change.
    cdef long long epoch
    # A constant that is added to every score of this epoch. See ``redraw_gaps``.
    cdef double score_shift

    cdef SampleDistances population
    # None if there are too few observations for a subsample to save time.
    cdef Screen screen
    cdef CurveRefiner partition
    cdef GammaIntegrator integrator
    # The work that may still go into refining normalising constants, in the meter's units.
    cdef public double allowance
    # The work that ``score_exceeds`` has spent on such refinements.
    cdef readonly double work_on_close_calls

    # The caches, and about how much they have grown since they were last trimmed.
    cdef unordered_map[string, Candidate] candidates
    cdef unordered_map[string, SharedCurve] curves
    cdef size_t n_new_bytes
    cdef bint keeps_distances

    # A curve with no estimates of log Z, for which the partition gives the envelope's total.
    cdef PartitionCurve envelope_curve
    # Scratch space for the key of a mode.
    cdef Paths sorted_mode
    cdef vector[int] order
    cdef string key

    cdef Candidate* look_up(self, Paths& mode) except NULL nogil
    cdef Candidate* look_up_scored(self, Paths& mode, Candidate* near) except NULL nogil
    cdef int trim_caches(self, Candidate* current) except -1 nogil

    cdef int screen_scores(
        self, Candidate* new, Candidate* old, double gamma, double margin
    ) except -2 nogil
    cdef int screen_distances(self, Candidate* new, Candidate* old) except -2 nogil
    cdef int _ask_screen(
        self, Candidate* new, Candidate* old, ScreenThreshold question
    ) except -2 nogil
    cdef double _log_envelope(self, Candidate* candidate, double gamma) except? -1 nogil

    cdef bint has_rough_score(self, Candidate* candidate) noexcept nogil
    cdef int score_roughly(self, Candidate* candidate, Candidate* near) except -1 nogil
    cdef double likeliest_gamma(self, Candidate* candidate) noexcept nogil

    cdef int score_precisely(self, Candidate* candidate) except -1 nogil
    cdef int refine(self, Candidate* candidate, double gamma) except -1 nogil
    cdef double slack(self, Candidate* candidate) except -1 nogil
    cdef int score_exceeds(
        self, Candidate* new, Candidate* old, double threshold, double tolerance
    ) except -1 nogil
    cdef SharedCurve* _look_up_curve(self, Paths& mode) except NULL nogil

    cdef int _add_gap_terms(self, Candidate* candidate, vector[int]& provisional) except -1 nogil
    cdef int redraw_gaps(
        self, Candidate* current, double gamma, Candidate* reference
    ) except -1 nogil
    cdef int estimate_bias(self, Candidate* candidate) except -1 nogil
