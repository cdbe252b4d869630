"""The ``sknetpop`` command.

Read ``_main`` first. It hands over to ``_fit``, ``_compare`` or ``_predict``, one for each
subcommand. ``_options`` declares the flags that they share, ``_logs`` follows those flags from a
file to observations, and ``_files`` writes the results. ``_tables`` and ``_figures`` lay out a
fitted model. They know no estimator by name, and ask each through ``_core/base.py``.
"""

from sknetpop.cli._main import main

__all__ = ["main"]
