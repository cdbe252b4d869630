"""What the alignments of all copies say about the rates."""

from libcpp.vector cimport vector

from sknetpop.consensus._law cimport N_LEVELS


cdef struct Tally:
    double kept
    double replaced
    double swapped
    double inserted
    # The spaces in which entries could be inserted.
    double spaces
    double inserted_paths
    double observations
    # The copies of paths that are short enough to be shuffled, and those that are.
    double could_shuffle
    double shuffled


cdef struct Losses:
    # Item k * N_LEVELS + level belongs to entry or path k of the mode.
    vector[double] tried
    vector[double] lost


cdef struct Counts:
    Tally tallies[N_LEVELS]
    Losses entries
    Losses paths
    # The insertions that repeat the entry before, and those that could have but are fresh.
    double repeats
    double non_repeats
    # The fresh labels of each bigram, and what inserted paths do after each label.
    vector[double] bigrams
    vector[double] stops
    vector[double] continuations
