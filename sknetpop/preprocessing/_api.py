"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.preprocessing._sequencer import FILTERS, NothingLeftError, cut_rows, without_filters

__all__ = ["FILTERS", "NothingLeftError", "cut_rows", "without_filters"]
