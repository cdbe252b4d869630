"""Graphs as input: one network, or a sample of them on shared vertices.

``edges`` turns matrices and networkx graphs into lists of edges, so read it first. ``network``
builds on it for one network, and ``space`` for a sample. ``steps`` makes graphs of paths.
"""
