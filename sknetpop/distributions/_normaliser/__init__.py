"""The normalising constant Z of an SIS or SIM distribution, also called its partition function.

Read ``_log_partition`` first, and then ``_curve``, which uses the first of three methods that is
affordable: the recursion in ``_exact`` over the classes from ``_path_classes``, importance sampling
from the envelope in ``_drawing``, or the annealed importance sampling in ``_annealing``.
"""
