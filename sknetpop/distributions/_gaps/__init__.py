"""Predict the missing entries of an observation, its *gaps*, under SIS or SIM.

Read ``_predictive`` first, and then ``_filler``, which does the work for each mode. It sums over
all fillings with ``_enumeration`` if it can, and otherwise samples them with ``_particles``. Under
SIM, a filling that duplicates a path gains a factor, which ``_duplicate_paths`` explains.
"""
