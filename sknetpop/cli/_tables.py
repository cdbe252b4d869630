"""The table that ``sknetpop fit --output`` writes, chosen by the estimator's tags.

The column ``record`` says what a row stands for: an entry of a mode, an observation or an edge.
"""

from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.base import LabelledGraph, model_tags
from sknetpop.io._api import label_text

# A table has those of these columns that some row uses, in this order.
_COLUMNS = [
    "record",
    "group",
    "path",
    "position",
    "vertex",
    "next",
    "count",
    "support",
    "user",
    "distance",
    "probability",
]
# These would turn into floats where some rows leave them empty.
_INTEGER_COLUMNS = ["group", "path", "position", "count"]


def has_table(model: Any) -> bool:
    """Tell, before the fit, whether ``results_table`` can tabulate this model."""
    return model_tags(model).finds in ("centre", "groups", "graph", "table")


def results_table(model: Any, observations: pd.Series) -> pd.DataFrame:
    """Tabulate a model that was fitted to these observations. Labels are given as text."""
    finds = model_tags(model).finds
    if finds == "table":
        return model._parameter_table()
    if finds == "graph":
        rows = _edge_rows(model._typical_graph())
    else:
        has_groups = finds == "groups"
        rows = _mode_rows(model, has_groups) + _observation_rows(model, observations, has_groups)
    if not rows:  # The typical graph has no edges.
        return pd.DataFrame(columns=["record", "vertex", "next", "count"])
    columns = [name for name in _COLUMNS if any(name in row for row in rows)]
    table = pd.DataFrame(rows, columns=columns)
    return table.astype({name: "Int64" for name in _INTEGER_COLUMNS if name in table})


def _mode_rows(model: Any, has_groups: bool) -> list[dict[str, Any]]:
    """Return a row for each entry of each mode, with its support."""
    rows = []
    for group, (mode, support) in enumerate(model._supported_modes()):
        entries = [(j, k, label) for j, path in enumerate(mode) for k, label in enumerate(path)]
        for (j, k, label), share in zip(entries, support.round(6).tolist(), strict=True):
            row = {
                "record": "mode",
                "path": j,
                "position": k,
                "vertex": label_text(label),
                "support": share,
            }
            if has_groups:
                row["group"] = group
            rows.append(row)
    return rows


def _observation_rows(
    model: Any, observations: pd.Series, has_groups: bool
) -> list[dict[str, Any]]:
    """Return a row for each user, with the group or else the distance to the centre."""
    columns: dict[str, Any] = {"user": list(map(label_text, observations.index))}
    if has_groups:
        shares = model._training_shares(list(observations))
        columns["group"] = model.labels_
        columns["probability"] = shares[np.arange(len(shares)), model.labels_].round(6)
    else:
        filled = list(model.predict(observations))
        columns["distance"] = model._distances_to_centre(filled)
    return pd.DataFrame(columns).assign(record="observation").to_dict("records")


def _edge_rows(graph: LabelledGraph) -> list[dict[str, Any]]:
    names = list(map(label_text, graph.labels))
    return [
        {"record": "edge", "vertex": names[u], "next": names[v], "count": graph.matrix[u, v]}
        for u, v in zip(*graph.matrix.nonzero(), strict=True)
    ]
