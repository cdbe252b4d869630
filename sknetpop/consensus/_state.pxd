cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.consensus._law cimport N_LEVELS, N_PARAMETERS, Band, Level, ModePath
from sknetpop.consensus._rows cimport Position, Row
from sknetpop.distances._api cimport PathBank, overlap_t


cdef struct Table:
    # The rows of one path of the mode against one copy.
    vector[double] cells
    vector[Row] rows


cdef struct Gain:
    # The log odds that a path is a copy of a given one, and the chance that it is then shuffled.
    double log_odds
    double shuffled


cdef int read_mode(values, vector[ModePath]& mode) except -1


@cython.final
cdef class Bander:
    cdef PathBank bank
    cdef Paths pattern
    cdef vector[overlap_t] overlaps

    cdef int find(self, const Level* level, ModePath& path, Path copy, Band* band) except -1 nogil


@cython.final
cdef class State:
    cdef Stream stream
    cdef Meter meter
    cdef Bander bander
    # Whether each update takes the best value in place of a random one.
    cdef bint is_greedy

    cdef bint ordered
    cdef int n_vertices
    cdef int n_copies
    # The distinct paths. Copy i has the paths path_ids[starts[i]:starts[i + 1]].
    cdef Paths paths
    cdef vector[int] path_ids
    cdef vector[int] starts
    cdef vector[double] weights
    # The bigram that each entry of the distinct paths ends, or -1 for a gap.
    cdef vector[int] bigrams
    cdef double log_entry_prior

    cdef double logs[N_PARAMETERS]
    cdef vector[ModePath] mode
    cdef vector[int] level_of
    # The path of the mode that each item of path_ids is a copy of, or -1 if it was inserted.
    cdef vector[int] sources
    # Whether that copy is a shuffled one. Only the sweep holds this fixed.
    cdef vector[char] is_shuffled
    cdef vector[double] base
    cdef vector[double] fresh
    cdef vector[double] stops

    # These follow from the fields above, through refresh.
    cdef Level levels[N_LEVELS]
    cdef vector[Position] forward
    cdef vector[Position] backward
    cdef vector[double] log_as_inserted
    cdef vector[double] log_as_fresh

    cdef int refresh(self) except -1 nogil
    cdef int context(self, vertex_t label) noexcept nogil
    cdef const Position* positions(self, int path_id, bint is_reversed) noexcept nogil
    cdef double log_absence(self, int level, int skipped) noexcept nogil
    cdef int choose(self, vector[double]& log_weights) noexcept nogil
    cdef bint accept(self, double log_ratio) noexcept nogil
    cdef double flip(self, double chance) noexcept nogil
    cdef double draw_deviation(self) noexcept nogil
    cdef int tabulate(
        self, Table& table, ModePath& path, int path_id, int level, bint is_reversed
    ) except -1 nogil
    cdef Gain gain(self, Table& table, ModePath& path, int path_id, int level) noexcept nogil
