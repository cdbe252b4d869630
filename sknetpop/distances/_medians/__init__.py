"""Fréchet means and medians of a sample of observations. Read ``_frechet.py`` first.

It finds the best member of the sample, and starts one of two local searches over all observations:
``_overlap_search`` under LCS or LSP, and ``_cost_search`` under the other distances. The first
takes its candidates from ``_votes``, and discards poor ones early with ``_screen``.
"""
