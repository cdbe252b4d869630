"""Keep users paired with their targets, and whole within a fold."""

from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from sknetpop._core.notices import counted, listing, warn

# The rows and users that each estimator was fitted on. They are kept outside of it, so that no
# saved or pickled model holds its users' names.
_FITTED_ON: WeakKeyDictionary[Any, tuple[pd.Index, pd.Index]] = WeakKeyDictionary()


def remember_rows(model: Any, log: pd.DataFrame) -> None:
    _FITTED_ON[model] = log.index, pd.Index(log["user"].drop_duplicates())


def warn_if_split(model: Any, log: pd.DataFrame) -> None:
    """Warn if a complete log holds other rows of the users of the fit, as a split fold does."""
    if model not in _FITTED_ON:
        return
    rows, users = _FITTED_ON[model]
    if log.index is rows or log["vertex"].isna().any() or log.index.isin(rows).any():
        return
    if len(shared := users[users.isin(log["user"])]):
        warn(
            f"The log has other rows of {counted(len(shared), 'user')} from the fit, such as "
            f"{listing(shared[:1].tolist())}. If this is cross-validation, the folds cut users "
            "in two. Pass cv=GroupKFold() and groups=log['user']."
        )


def in_log_order(users: pd.Index, log: pd.DataFrame) -> Any:
    """Return the positions in ``users`` of those of the log, in the order of their first rows."""
    positions = users.get_indexer(pd.Index(log["user"].drop_duplicates()))
    return positions[positions >= 0]


def order_of_targets(y: Any, users: pd.Index, log: pd.DataFrame) -> str | None:
    """Tell whether targets are in "sorted" or "log" order, or in "either". ``users`` are sorted.

    The result is None if ``y`` does not hold a target for each user.
    """
    if not hasattr(y, "__len__") or len(y) != len(users):
        return None
    orders = {"sorted": users, "log": users[in_log_order(users, log)]}
    if orders["sorted"].equals(orders["log"]):
        orders = {"either": users}
    if not isinstance(y, pd.Series | pd.DataFrame) or not users.isin(y.index).all():
        if "log" in orders:
            warn(
                "y does not name its users, and the log does not list them in sorted order. They "
                "are taken to be sorted. Index y by user, or set user_order to 'sorted' or 'log'."
            )
        return next(iter(orders))
    for name, order in orders.items():
        if y.index.tolist() == order.tolist():
            return name
    raise ValueError(
        "y lists the users neither in sorted order nor in the order of the log, so they would be "
        "paired with the wrong targets. Pass y.sort_index(), here and to score."
    )
