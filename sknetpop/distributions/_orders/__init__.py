"""Sum SIS probabilities over the orders of an observation's paths, by importance sampling.

The sum is the probability that a model of sequences gives to a multiset, which is needed to compare
it with models of multisets. Read ``_importance`` first. ``_annealing`` draws the orders.
"""
