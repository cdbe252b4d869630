"""Distances between paths and between observations, and the alignments behind them."""

from sknetpop.distances._alignment import Alignment, align
from sknetpop.distances._pairwise import pairwise_distances, pairwise_path_distances
from sknetpop.distances._scalar import edit_distance, lcs_distance, lsp_distance, matching_distance

__all__ = [
    "Alignment",
    "align",
    "edit_distance",
    "lcs_distance",
    "lsp_distance",
    "matching_distance",
    "pairwise_distances",
    "pairwise_path_distances",
]
