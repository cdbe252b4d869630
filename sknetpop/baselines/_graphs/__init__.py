"""Estimators of one typical graph.

Read ``_base`` first. ``_votes`` has the estimators without a model. ``_cer`` and ``_snf`` share the
exact posterior of ``_edgewise`` through ``_spherical``, and ``_snf_exchange`` is the slow way for
any other distance.
"""
