"""Figures. Each function draws into ``ax`` if that is given, and returns the axes.

``_style`` holds what all figures share, and ``_paths`` draws the rows of boxes that several use. A
function learns what kind of model it has from the tags in ``_core/base.py``.
"""

from sknetpop.plotting._components import plot_components
from sknetpop.plotting._consensus import plot_consensus
from sknetpop.plotting._epidemic import plot_epidemic
from sknetpop.plotting._fit import (
    plot_comparison,
    plot_distance_by_gamma,
    plot_predictive_check,
    plot_trace,
)
from sknetpop.plotting._graphs import plot_graphs
from sknetpop.plotting._map import plot_map
from sknetpop.plotting._network import plot_null_distribution, plot_roots
from sknetpop.plotting._paths import plot_alignment, plot_observation

__all__ = [
    "plot_alignment",
    "plot_comparison",
    "plot_components",
    "plot_consensus",
    "plot_distance_by_gamma",
    "plot_epidemic",
    "plot_graphs",
    "plot_map",
    "plot_null_distribution",
    "plot_observation",
    "plot_predictive_check",
    "plot_roots",
    "plot_trace",
]
