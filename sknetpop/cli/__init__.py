"""The ``sknetpop`` command."""

from sknetpop.cli._main import main

__all__ = ["main"]
