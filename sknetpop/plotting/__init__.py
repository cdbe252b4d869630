"""Figures. Each function draws into ``ax`` if that is given, and returns the axes."""

from sknetpop.plotting._components import plot_components
from sknetpop.plotting._fit import (
    plot_comparison,
    plot_distance_by_gamma,
    plot_predictive_check,
    plot_trace,
)
from sknetpop.plotting._graphs import plot_graphs
from sknetpop.plotting._paths import plot_alignment, plot_observation

__all__ = [
    "plot_alignment",
    "plot_comparison",
    "plot_components",
    "plot_distance_by_gamma",
    "plot_graphs",
    "plot_observation",
    "plot_predictive_check",
    "plot_trace",
]
