cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop.distances._api cimport Matcher, PathBank, overlap_t
from sknetpop.distributions._gaps._problem cimport GapProblem
from sknetpop.distributions._space cimport SampleSpace


cdef struct FillingClass:
    # The fillings of one path that have these overlaps with the paths of the mode.
    vector[overlap_t] overlaps
    # Their share of all fillings of the path, and that share split by gap (rows) and letter.
    double share
    vector[double] letter_shares
    # A filling that can equal another path is a class of its own, and this is the index of its
    # DuplicateTally. Other classes have -1.
    int tally


cdef struct GappedPath:
    # A path with gaps: its index, the index of its first gap, and the classes of its fillings.
    int index
    int first_gap
    vector[FillingClass] classes


cdef struct DuplicateTally:
    # The number of paths so far with one sequence of letters, and the probability that two of them
    # have the same vertices.
    int n_copies
    double chance_of_equality


@cython.final
cdef class FillingEnumerator:
    cdef SampleSpace space
    cdef PathBank bank
    cdef Matcher matcher
    # For each mode: its draws of gamma, and the results of ``_densities`` by their input.
    cdef vector[vector[double]] gammas
    cdef vector[unordered_map[string, vector[double]]] density_cache

    # Scratch space for one observation.
    cdef vector[DuplicateTally] tallies
    cdef unordered_map[string, int] tally_ids
    cdef vector[double] share_by_shortfall
    cdef string key

    # The results: the probability of each letter, with a row for each gap, and the log of the mean
    # weight of a filling at the mode's first gamma.
    cdef vector[double] law
    cdef double log_mean_weight

    cdef int sum_one_gap(
        self, GapProblem* problem, int mode, vector[int]& overlaps, vector[double]& shares
    ) except -1 nogil
    cdef int try_sum(self, GapProblem* problem, int mode, double max_combinations) except -1 nogil
    cdef int _classify_fillings(
        self, GapProblem* problem, GappedPath* path, int n_gaps
    ) except -1 nogil
    cdef int _find_tally(self, GapProblem* problem, int j) except -2 nogil
    cdef int _score_combinations(
        self,
        GapProblem* problem,
        vector[GappedPath]& paths,
        vector[int]& overlaps,
        vector[double]& shares,
    ) except -1 nogil
    cdef int _sum_combinations(
        self, GapProblem* problem, int mode, vector[GappedPath]& paths, int n_combinations
    ) except -1 nogil
    cdef int _group_by_shortfall(
        self, vector[int]& overlaps, vector[double]& shares
    ) except -1 nogil
    cdef vector[double]* _densities(self, int mode) except NULL nogil
