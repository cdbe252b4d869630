"""The default sampler, which computes the normalising constants and integrates gamma out.

Read ``_sampler.py`` first. Each chain searches for the best modes (``_search``), tunes its moves
(``_tuning``), and then runs Metropolis-Hastings on the mode alone (``_chain``). The search and the
chain get the score of a mode from ``_posterior``, which integrates over gamma with ``_quadrature``
and fills any missing entries with ``_latent_gaps``. ``_kernels.py`` wires these parts together.
"""
