"""One group of copies, with its mode and everything else that is its own.

Its memory grows with its own entries alone. Tables that can be computed again are in the workspace.
"""

from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.consensus._law._parameters cimport ModePath


cdef struct LossCounts:
    # How often each entry or path k of the mode could have been lost, and how often it was. Item
    # k * N_LEVELS + level counts the copies at that level.
    vector[double] tried
    vector[double] lost


cdef struct PathProposals:
    # The distinct paths with their gaps filled, which are proposed for the mode by their shares.
    Paths paths
    vector[double] cumulative_shares
    unordered_map[string, double] share_of


cdef struct CopyGroup:
    # The data. Copy i has the paths path_ids[starts[i]:starts[i + 1]] among the distinct ``paths``.
    int n_copies
    Paths paths
    vector[int] path_ids
    vector[int] starts
    vector[double] weights
    # For each entry of the distinct paths, the shared bigram that it ends, or -1 for a gap.
    vector[int] bigrams
    PathProposals proposals
    # The share of the usual moves of the mode that this group gets, and the usual number of moves
    # of whole paths in an iteration.
    double effort
    double n_path_moves

    # The unknowns. The mode holds the deviation of each entry.
    vector[ModePath] mode
    vector[int] level_of
    # For each item of path_ids, the path of the mode that it is a copy of, or -1 if it is inserted.
    vector[int] sources
    # Whether that copy is a shuffled one. The sweep holds this fixed, and other moves sum it out.
    vector[char] is_shuffled

    # From the last alignment.
    LossCounts entry_losses
    LossCounts path_losses
    # From the last greedy sweep, if it changed nothing: each entry's probability given all else.
    vector[double] support
