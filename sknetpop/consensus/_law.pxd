"""The law of a noisy copy: its parameters, and the chances that they give at each noise level.

Every rate is held as odds. An observation's noise level multiplies all of them by one factor.
"""

from libc.math cimport exp, log, log1p, sqrt
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, vertex_t

cdef enum:
    N_LEVELS = 5
    # A longer path has no shuffled copies, whose state must fit a word of bits.
    LONGEST_SHUFFLED = 64


cdef enum Parameter:
    # The order is that of PARAMETERS in _prior.py. Each is held as its logarithm.
    LOST, REPLACED, SWAPPED, INSERTED, REPEATED, SHUFFLED, PATH_LOST, PATH_INSERTED
    NOISE_SPREAD, ENTRY_SPREAD, PATH_SPREAD
    N_PARAMETERS


cdef struct ModePath:
    vector[vertex_t] labels
    # The odds of losing each entry, and the whole path. A deviation is a standard normal variate
    # that moves these odds away from the common ones.
    vector[double] deviations
    vector[double] loss_odds
    double path_deviation
    double path_loss_odds


cdef struct Level:
    double factor
    # The chance of one more inserted entry, and the fates of an entry that is not lost.
    double insert
    double kept
    double replaced
    double swapped
    # The mean number of inserted paths.
    double inserted_paths
    double shuffled


cdef struct Step:
    # The chance that the insertions before an entry end, and that the entry has each fate.
    vertex_t label
    double lost
    double kept
    double replaced
    double swapped


cdef struct Band:
    # An alignment of k entries of the mode with t of the copy needs -below <= t - k <= above.
    int below
    int above


cdef inline double level_score(int level) noexcept nogil:
    """Return the mean of a standard normal variate within one of five equally likely classes."""
    cdef int rank = level - 2
    return rank * (0.7 if rank == 2 or rank == -2 else 0.532)


cdef inline double loss_odds(double log_common, double spread, double deviation) noexcept nogil:
    """The odds level off at 1, so that a typical copy holds each part of the mode."""
    return 1 / (exp(-log_common - spread * deviation) + 1)


cdef inline int set_odds(const double* logs, ModePath& path) except -1 nogil:
    cdef double spread = exp(logs[<int> ENTRY_SPREAD])
    cdef size_t k
    path.loss_odds.resize(path.labels.size())
    for k in range(path.labels.size()):
        path.loss_odds[k] = loss_odds(logs[<int> LOST], spread, path.deviations[k])
    spread = exp(logs[<int> PATH_SPREAD])
    path.path_loss_odds = loss_odds(logs[<int> PATH_LOST], spread, path.path_deviation)
    return 0


cdef inline void set_levels(const double* logs, Level* levels) noexcept nogil:
    cdef int level
    cdef double factor
    for level in range(N_LEVELS):
        factor = levels[level].factor = exp(exp(logs[<int> NOISE_SPREAD]) * level_score(level))
        levels[level].insert = 1 / (1 + exp(-logs[<int> INSERTED]) / factor)
        levels[level].replaced = factor * exp(logs[<int> REPLACED])
        levels[level].swapped = factor * exp(logs[<int> SWAPPED])
        levels[level].kept = 1 / (1 + levels[level].replaced + levels[level].swapped)
        levels[level].replaced *= levels[level].kept
        levels[level].swapped *= levels[level].kept
        levels[level].shuffled = 1 / (1 + exp(-logs[<int> SHUFFLED]) / factor)
        levels[level].inserted_paths = factor * exp(logs[<int> PATH_INSERTED])


cdef inline double loss_chance(const Level* level, double odds) noexcept nogil:
    return level.factor * odds / (1 + level.factor * odds)


cdef inline double shuffle_chance(const Level* level, size_t length) noexcept nogil:
    return level.shuffled if length <= LONGEST_SHUFFLED else 0


cdef inline Step make_step(
    const Level* level, vertex_t label, double odds, bint is_last
) noexcept nogil:
    """The last entry of a path has none to swap with, and is kept instead."""
    cdef Step step
    cdef double survives = (1 - level.insert) / (1 + level.factor * odds)
    step.label = label
    step.lost = survives * level.factor * odds
    step.kept = survives * (level.kept + is_last * level.swapped)
    step.replaced = survives * level.replaced
    step.swapped = 0 if is_last else survives * level.swapped
    return step


cdef inline Step step_at(const Level* level, ModePath& path, int k) noexcept nogil:
    return make_step(level, path.labels[k], path.loss_odds[k], k + 1 == <int> path.labels.size())


cdef inline double absence(const Level* level, ModePath& path) noexcept nogil:
    """Return the chance that a path leaves no copy: it is lost, or all of its entries are."""
    cdef double empty = (1 - level.insert) * (1 - shuffle_chance(level, path.loss_odds.size()))
    cdef double lost = loss_chance(level, path.path_loss_odds)
    cdef size_t k
    for k in range(path.loss_odds.size()):
        empty *= (1 - level.insert) * loss_chance(level, path.loss_odds[k])
        if empty < 1e-17 * lost:
            return lost
    return lost + (1 - lost) * empty


cdef inline double log_path_insertion(const Level* level, int n_paths, bint ordered) noexcept nogil:
    """Return the log of the factor that each inserted path brings.

    With order, their number is geometric in each space around the mode's ``n_paths`` paths. Without
    order it is Poisson, whose factorial cancels against the orders in which they could come.
    """
    if ordered:
        return -log1p((n_paths + 1) / level.inserted_paths)
    return log(level.inserted_paths)


cdef inline double log_no_insertion(const Level* level, int n_paths, bint ordered) noexcept nogil:
    if ordered:
        return -(n_paths + 1) * log1p(level.inserted_paths / (n_paths + 1))
    return -level.inserted_paths


cdef inline double log_presence(double log_empty) noexcept nogil:
    """An observation that comes out empty is drawn again, so its probability is divided by this."""
    return log(max(1 - exp(log_empty), 1e-12))


cdef inline Band make_band(
    const Level* level, ModePath& path, int length, int overlap
) noexcept nogil:
    """Bound the alignments worth summing, given the longest common subsequence.

    To stray w cells from the shortest route takes 2w more losses and insertions. The band admits
    as many as the plainest alignment has, and four standard deviations of the drift by chance.
    """
    cdef Band band
    cdef int size = path.labels.size(), k, width
    cdef double expected = size * level.insert
    for k in range(size):
        expected += loss_chance(level, path.loss_odds[k])
    width = min(size, length) - overlap
    width = 3 + <int> sqrt(width * width + 4 * expected)
    band.below = min(size, max(0, size - length) + width)
    band.above = min(length, max(0, length - size) + width)
    return band
