"""What both samplers share: the posterior to draw from, the proposals, and the form of the draws.

Read ``_problem.py`` first. It holds the data and the priors, which ``_settings.py`` reads from an
estimator's parameters. Nothing in this folder imports from either sampler.
"""
