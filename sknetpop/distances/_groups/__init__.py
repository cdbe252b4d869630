"""The parts of ``group_test``. Read ``_anova.py`` first.

``_anova`` is the analysis of variance on distances, and ``_spread`` tests whether the groups are
equally spread. ``_columns`` matches the groups, strata and covariates to the observations.
"""
