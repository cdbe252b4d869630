"""The parameters of the law of a noisy copy, and the chances that they give at each noise level.

Every rate is held as odds. An observation's noise level multiplies all of them by one factor.
"""

from libc.math cimport exp, log, log1p
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t

cpdef enum:
    N_LEVELS = 5
    # A longer path has no shuffled copies, because their recursion needs a bit for each entry.
    LONGEST_SHUFFLED = 64


cpdef enum Parameter:
    # The position of each parameter in an array of log parameters. Saved files rely on this order.
    # These are odds, or for PATH_INSERTED a mean number, at the middle noise level.
    LOST, REPLACED, SWAPPED, INSERTED, REPEATED, SHUFFLED, PATH_LOST, PATH_INSERTED
    # These are standard deviations of log odds: between observations, and between the rates at
    # which the entries and the paths of a mode are lost.
    NOISE_SPREAD, ENTRY_SPREAD, PATH_SPREAD


cdef enum:
    N_PARAMETERS = 11


# The sampler keeps within these bounds, which hold every product in the recursions far from
# overflow. The priors give no real mass to values beyond them.
cdef extern from *:
    """
    static const double CONSENSUS_MAX_LOG_PARAMETER = 25;
    static const double CONSENSUS_MAX_LOG_SPREAD = 1.75;
    static const double CONSENSUS_LEAST_CHANCE = 1e-20;
    """
    const double max_log_parameter "CONSENSUS_MAX_LOG_PARAMETER"
    const double max_log_spread "CONSENSUS_MAX_LOG_SPREAD"
    const double least_chance "CONSENSUS_LEAST_CHANCE"


cdef struct ModePath:
    vector[vertex_t] labels
    # A deviation is a standard normal variate that moves the odds of losing an entry, or the whole
    # path, away from the common odds. set_loss_odds computes the odds from the deviations.
    vector[double] deviations
    vector[double] loss_odds
    double path_deviation
    double path_loss_odds


cdef struct NoiseLevel:
    # The factor by which this level multiplies all odds.
    double factor
    # The chance of inserting one more entry.
    double insert
    # The fates of an entry that is not lost. They sum to 1.
    double kept
    double replaced
    double swapped
    # The mean number of inserted paths.
    double inserted_paths
    # The chance that a copy of a path is shuffled.
    double shuffled


cdef struct EntryFates:
    # The chance that the insertions before an entry of the mode end, and that it has each fate.
    vertex_t label
    double lost
    double kept
    double replaced
    double swapped


cdef inline double level_score(int level) noexcept nogil:
    """Return the mean of a standard normal variate within one of five equally likely classes."""
    cdef int rank = level - N_LEVELS // 2
    if rank == 2 or rank == -2:
        return rank * 0.7
    return rank * 0.532


cdef inline double level_factor(const double* log_parameters, int level) noexcept nogil:
    return exp(exp(log_parameters[<int> NOISE_SPREAD]) * level_score(level))


cdef inline double repeat_chance(const double* log_parameters) noexcept nogil:
    """Return the chance that an inserted entry repeats the entry before it."""
    return 1 / (1 + exp(-log_parameters[<int> REPEATED]))


cdef inline double loss_odds(double log_common, double spread, double deviation) noexcept nogil:
    """The odds level off at 1, so that a typical copy holds each part of the mode."""
    return 1 / (exp(-log_common - spread * deviation) + 1)


cdef inline int set_loss_odds(const double* log_parameters, ModePath& path) except -1 nogil:
    cdef double entry_spread = exp(log_parameters[<int> ENTRY_SPREAD])
    cdef double path_spread = exp(log_parameters[<int> PATH_SPREAD])
    cdef size_t k
    path.loss_odds.resize(path.labels.size())
    for k in range(path.labels.size()):
        path.loss_odds[k] = loss_odds(log_parameters[<int> LOST], entry_spread, path.deviations[k])
    path.path_loss_odds = loss_odds(
        log_parameters[<int> PATH_LOST], path_spread, path.path_deviation
    )
    return 0


cdef inline int read_mode(values, const double* log_parameters, vector[ModePath]& mode) except -1:
    """Fill ``mode`` from the keys "mode", "deviations" and "path_deviations" of a dict."""
    cdef int start = 0, j
    deviations = values["deviations"].tolist()
    mode.resize(len(values["mode"]))
    for j, path in enumerate(values["mode"]):
        mode[j].labels = path
        mode[j].deviations = deviations[start:start + len(path)]
        mode[j].path_deviation = values["path_deviations"][j]
        set_loss_odds(log_parameters, mode[j])
        start += len(path)
    return 0


cdef inline void set_levels(const double* log_parameters, NoiseLevel* levels) noexcept nogil:
    cdef NoiseLevel* level
    cdef double replaced_odds, swapped_odds
    cdef int k
    for k in range(N_LEVELS):
        level = &levels[k]
        level.factor = level_factor(log_parameters, k)
        level.insert = 1 / (1 + exp(-log_parameters[<int> INSERTED]) / level.factor)
        replaced_odds = level.factor * exp(log_parameters[<int> REPLACED])
        swapped_odds = level.factor * exp(log_parameters[<int> SWAPPED])
        level.kept = 1 / (1 + replaced_odds + swapped_odds)
        level.replaced = replaced_odds * level.kept
        level.swapped = swapped_odds * level.kept
        level.shuffled = 1 / (1 + exp(-log_parameters[<int> SHUFFLED]) / level.factor)
        level.inserted_paths = level.factor * exp(log_parameters[<int> PATH_INSERTED])


cdef inline double loss_chance(const NoiseLevel* level, double odds) noexcept nogil:
    return level.factor * odds / (1 + level.factor * odds)


cdef inline double shuffle_chance(const NoiseLevel* level, size_t length) noexcept nogil:
    return level.shuffled if length <= LONGEST_SHUFFLED else 0


cdef inline EntryFates entry_fates(
    const NoiseLevel* level, vertex_t label, double odds, bint is_last
) noexcept nogil:
    """``odds`` are those of losing the entry."""
    cdef EntryFates fates
    cdef double survives = (1 - level.insert) / (1 + level.factor * odds)
    fates.label = label
    fates.lost = survives * level.factor * odds
    fates.replaced = survives * level.replaced
    if is_last:
        # The last entry of a path has none to swap with, and is kept instead.
        fates.kept = survives * (level.kept + level.swapped)
        fates.swapped = 0
    else:
        fates.kept = survives * level.kept
        fates.swapped = survives * level.swapped
    return fates


cdef inline EntryFates fates_at(const NoiseLevel* level, ModePath& path, int k) noexcept nogil:
    return entry_fates(level, path.labels[k], path.loss_odds[k], k + 1 == <int> path.labels.size())


cdef inline double absence_chance(const NoiseLevel* level, ModePath& path) noexcept nogil:
    """Return the chance that a path leaves no copy: it is lost, or all of its entries are."""
    cdef double lost = loss_chance(level, path.path_loss_odds)
    cdef double emptied = (1 - level.insert) * (1 - shuffle_chance(level, path.loss_odds.size()))
    cdef size_t k
    for k in range(path.loss_odds.size()):
        emptied *= (1 - level.insert) * loss_chance(level, path.loss_odds[k])
        if emptied < 1e-17 * lost:  # It would vanish in rounding.
            return lost
    return lost + (1 - lost) * emptied


cdef inline double log_path_insertion(double mean, int n_paths, bint ordered) noexcept nogil:
    """Return the log of the factor that each inserted path brings, given their ``mean`` number.

    With order, their number is geometric in each space around the mode's ``n_paths`` paths. Without
    order it is Poisson, whose factorial cancels against the orders in which they could come.
    """
    if ordered:
        return -log1p((n_paths + 1) / mean)
    return log(mean)


cdef inline double log_no_insertion(double mean, int n_paths, bint ordered) noexcept nogil:
    """Return the log chance that no path is inserted."""
    if ordered:
        return -(n_paths + 1) * log1p(mean / (n_paths + 1))
    return -mean


cdef inline double log_not_empty(double log_empty) noexcept nogil:
    """An observation that comes out empty is drawn again, so every other is divided by this."""
    return log(max(1 - exp(log_empty), 1e-12))
