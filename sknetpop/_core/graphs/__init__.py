"""Graphs as input: one network, or a sample of them on shared vertices."""
