"""Draw observations from an SIS or SIM distribution.

Read ``_sampler`` first, which chooses between two methods. Exact draws come by rejection from
``_envelope``, with acceptance weights from ``_matching_weights``. Approximate draws come from the
Markov chain in ``_imcmc``, whose proposals are in ``_moves``.
"""
