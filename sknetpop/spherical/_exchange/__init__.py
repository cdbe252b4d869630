"""The published sampler, in which auxiliary data cancel the normalising constants.

It is slow and slightly biased, but it works with any distance. Read ``_sampler.py`` first.
``_chain.pyx`` makes the updates, and ``_params.py`` checks the user's ``exchange_params``.
"""
