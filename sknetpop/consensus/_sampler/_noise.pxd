"""The unknowns that all groups share, and the counts of edits from which they are updated.

Every count adds over the groups. Nothing here grows with the number of groups or of copies, only
with the vocabulary and its bigrams.
"""

from libcpp.vector cimport vector

from sknetpop.consensus._law._parameters cimport N_LEVELS, N_PARAMETERS, NoiseLevel


cdef struct EditCounts:
    # The fates of the entries that are not lost.
    double kept
    double replaced
    double swapped
    # The inserted entries, and the spaces in which entries could be inserted.
    double inserted
    double spaces
    # The shuffled copies of paths, and the copies of paths that are short enough to be shuffled.
    double shuffled
    double could_shuffle


cdef struct InsertedPathCounts:
    # The law of inserted paths depends on how many paths the mode has, so these counts add only
    # over groups whose modes have this many.
    int n_mode_paths
    double inserted_paths[N_LEVELS]
    double observations[N_LEVELS]


cdef struct NoiseCounts:
    EditCounts edits[N_LEVELS]
    vector[InsertedPathCounts] by_mode_size
    # The insertions that repeat the entry before, and those that could have but are fresh.
    double repeats
    double non_repeats
    # The fresh labels of each bigram.
    vector[double] bigrams
    # How often an inserted path ends after each label, and how often it goes on.
    vector[double] stops
    vector[double] continuations


cdef struct Noise:
    bint ordered
    int n_vertices
    double log_parameters[N_PARAMETERS]
    # These follow from the parameters, through set_levels.
    NoiseLevel levels[N_LEVELS]
    # The overall weight of each vertex as a fresh label, and the chance of each bigram in the data.
    vector[double] base
    vector[double] bigram_chances
    # The chance that an inserted path ends after each vertex, and after a gap.
    vector[double] stops
    NoiseCounts counts
