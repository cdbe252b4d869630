"""Distances between paths. Read ``_overlap.pyx`` first.

``_overlap`` has the LCS and LSP distances, and ``_substitutions`` has the Levenshtein distance and
optimal matching. As in string matching, both compare one path, the *text*, with many others, the
*patterns*. The headers hold the inner loops, in which each pattern has one *lane* of a vector
register.
"""
