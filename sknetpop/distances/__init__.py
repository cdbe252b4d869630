"""Distances between paths, observations and graphs, their alignments, and a test between groups."""

from sknetpop.distances._alignment import Alignment, align
from sknetpop.distances._group_test import GroupTestResult, group_test
from sknetpop.distances._optimal_matching import OptimalMatching
from sknetpop.distances._pairwise import pairwise_distances, pairwise_path_distances
from sknetpop.distances._scalar import (
    edit_distance,
    lcs_distance,
    levenshtein_distance,
    lsp_distance,
    matching_distance,
)

__all__ = [
    "Alignment",
    "GroupTestResult",
    "OptimalMatching",
    "align",
    "edit_distance",
    "group_test",
    "lcs_distance",
    "levenshtein_distance",
    "lsp_distance",
    "matching_distance",
    "pairwise_distances",
    "pairwise_path_distances",
]
