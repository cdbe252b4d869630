"""Distances between observations, built on those between paths. Read ``_matrix.py`` first.

The edit and matching distances under LCS or LSP need only whole numbers. ``_matching`` solves them,
and ``_overlap_distances``, ``_population`` and ``_replacement`` serve three ways of asking for
them. ``_costs`` and ``_couplings`` have the other built-in distances, ``_custom`` has those that
the user supplies, and ``_graphs`` compares graphs.
"""
