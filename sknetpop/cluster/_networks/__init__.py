"""The mixture of noisy copies of binary graphs.

Read ``_mixture`` first. ``_sampler`` searches for a start and collects the draws. The Gibbs steps
are in ``_chain`` for the clusters, and in ``_blocks`` for each representative's block model.
``_evidence`` scores a number of blocks, and ``_stored`` declares what a file holds.
"""
