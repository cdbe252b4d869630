cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.consensus._law._band cimport BandScratch
from sknetpop.consensus._law._forward_along_mode cimport Emission, ForwardRow
from sknetpop.consensus._law._parameters cimport ModePath
from sknetpop.consensus._sampler._group cimport CopyGroup
from sknetpop.consensus._sampler._noise cimport Noise
from sknetpop.distances._api cimport PathBank


cdef struct ForwardTable:
    # The forward rows of one path of the mode against one copy, and the memory of their cells.
    vector[ForwardRow] rows
    vector[double] cells


cdef struct CopyOdds:
    # The log odds that a path is a copy of a given source against its being inserted, and the
    # chance that such a copy is a shuffled one.
    double log_odds
    double shuffled


@cython.final
cdef class ConsensusWorkspace:
    cdef Stream stream
    cdef Meter meter
    # Whether each update takes the best value in place of a random one.
    cdef bint is_greedy
    # The log of the factor that each entry brings to the prior of a mode.
    cdef double log_entry_prior
    # Both belong to the chain. ``group`` is the one in focus, or NULL if the noise has changed.
    cdef Noise* noise
    cdef CopyGroup* group

    # For the distinct paths of that group: their entries in both directions, and the log
    # probability of each as an inserted path and as a run of fresh labels.
    cdef vector[Emission] forward_entries
    cdef vector[Emission] reversed_entries
    cdef vector[double] log_as_inserted
    cdef vector[double] log_as_fresh
    cdef PathBank bank
    cdef BandScratch band_scratch

    cdef void noise_has_changed(self) noexcept nogil
    cdef int focus_on(self, CopyGroup* group) except -1 nogil
    cdef void _weigh_entries(self, int path_id) noexcept nogil
    cdef int stop_context(self, vertex_t label) noexcept nogil
    cdef const Emission* entries(self, int path_id, bint is_reversed) noexcept nogil
    cdef double log_all_absent(self, int level, int skipped) noexcept nogil
    cdef int fill_table(
        self, ForwardTable& table, ModePath& source, int path_id, int level, bint is_reversed
    ) except -1 nogil
    cdef CopyOdds copy_odds(
        self, ForwardTable& table, ModePath& source, int path_id, int level
    ) noexcept nogil

    cdef int choose(self, vector[double]& log_weights) noexcept nogil
    cdef bint accept(self, double log_ratio) noexcept nogil
    cdef double draw_indicator(self, double chance) noexcept nogil
    cdef double draw_deviation(self) noexcept nogil


cdef inline int argmax(vector[double]& values) noexcept nogil:
    cdef int best = 0, k
    for k in range(<int> values.size()):
        if values[k] > values[best]:
            best = k
    return best
