"""The topic model of routines.

Read ``_model`` first. ``_routine`` defines the law of a path, and ``_insertions`` that of its
inserted entries. ``_sampler`` fits the model, with the compiled steps of ``_chain``. Given a draw,
``_scorer`` scores and fills new observations, and ``_simulation`` simulates them.
"""
