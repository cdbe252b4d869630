"""The parts of a fitted mixture."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.report import printable
from sknetpop._core.unwrap import unwrap
from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.plotting._paths import Row, draw_columns
from sknetpop.plotting._style import RED, as_text, many_axes

_MAX_TICKS = 25


def plot_components(model: Any, *, ax: Any = None) -> Any:
    """Draw the routines, the modes or the representative graphs of a fitted mixture.

    Parameters
    ----------
    model : fitted PathTopicModel, SphericalMixture or NetworkMixture, or a pipeline ending in one
        A representative is drawn as its edge probabilities, with the vertices sorted by block.
    ax : matplotlib Axes, optional
        The axes to draw in. For a NetworkMixture, pass one for each cluster, or a single one to be
        split into panels.

    Returns
    -------
    Axes, or ndarray of Axes
        The axes. A NetworkMixture gives an array of them.
    """
    model, _ = unwrap(model)
    if not isinstance(model, NetworkMixture | PathTopicModel | SphericalMixture):
        raise InputTypeError(f"{type(model).__name__} is not an estimator of sknetpop.cluster.")
    check_is_fitted(model)
    if isinstance(model, NetworkMixture):
        return _draw_representatives(model, ax)
    if isinstance(model, SphericalMixture):
        groups = enumerate(zip(model.modes_, model.weights_, model.gammas_, strict=True))
        columns = [
            (f"Group {k}: {weight:.0%}, γ = {gamma:.2f}", [Row(path) for path in mode])
            for k, (mode, weight, gamma) in groups
        ]
        return draw_columns(columns, ax)
    routines = enumerate(zip(model.prototypes_, model.weights_, strict=True))
    rows = [Row(path, note=f"{k}: {weight:.0%}") for k, (path, weight) in routines]
    return draw_columns([("Each routine's share of paths, and its prototype", rows)], ax)


def _draw_representatives(model: NetworkMixture, ax: Any) -> Any:
    axes = many_axes(ax, model.n_clusters_, 3.2, 3.4)
    for k, panel in enumerate(axes):
        order = np.argsort(model.block_labels_[k], kind="stable")
        image = panel.imshow(model.edge_proba_[k][np.ix_(order, order)], "Blues", vmin=0, vmax=1)
        for edge in np.flatnonzero(np.diff(model.block_labels_[k][order])) + 0.5:
            panel.axhline(edge, color=RED, linewidth=1)
            panel.axvline(edge, color=RED, linewidth=1)
        labels = [printable(x) for x in model.vertices_[order]] if len(order) <= _MAX_TICKS else []
        look = {"fontsize": 7, **as_text(*labels)}
        panel.set_xticks(range(len(labels)), labels, rotation=90, **look)
        panel.set_yticks(range(len(labels)), labels, **look)
        panel.set_title(
            f"Cluster {k}: {model.weights_[k]:.0%}\nfalse positives "
            f"{model.false_positive_rates_[k]:.2f}, negatives {model.false_negative_rates_[k]:.2f}",
            fontsize=9,
        )
    panel.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.05, 1)), label="Edge probability")
    return axes
