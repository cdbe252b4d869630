"""The mixture of SIS or SIM models.

Read ``_mixture`` first. ``_sampler`` fits it, and ``_predictive`` fills gaps under it.
"""
