"""Fit the consensus model by Markov chain Monte Carlo, or by a greedy search.

The unknowns are in two parts. ``_noise.pxd`` holds what all groups of copies share, and
``_group.pxd`` one group with its own mode. Read ``_chain.pyx`` first. Its iteration aligns each
group (``_alignment``), updates the noise once (``_noise_updates``), and edits each mode
(``_sweep`` and ``_path_moves``). These moves share the scratch space of ``_workspace``.
"""
