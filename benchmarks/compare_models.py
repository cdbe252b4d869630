"""Five-fold cross-validation of every estimator on paths, over the real users."""

import sys
import warnings

import pandas as pd
from _common import Targets, real_neighborhood, real_users, run_jobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

from sknetpop.cli._compare import _readable, all_estimators
from sknetpop.model_selection import compare

SETTINGS = {"path_metric": "lsp", "min_path_length": 2, "random_state": 0, "verbose": False}


def report(targets: Targets, X: pd.Series, names: list[str]) -> None:
    models = {name: model for name, model in all_estimators().items() if name in names}
    for model in models.values():
        model.set_params(**{k: v for k, v in SETTINGS.items() if k in model.get_params()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        table = compare(models, X, cv=KFold(5, shuffle=True, random_state=0), n_jobs=2)
    print(f"{len(X)} users\n{_readable(table.sort_values('log_loss')).to_string()}")
    best = table["accuracy"].idxmax(), table["log_loss"].idxmin()
    targets.check("the topic model leads in both scores", best == ("PathTopicModel",) * 2)


def tightest(targets: Targets) -> None:
    report(targets, real_neighborhood(), list(all_estimators()))


def everyone(targets: Targets) -> None:
    report(targets, real_users(), ["Markov", "AdaptiveMarkov", "PathTopicModel"])


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, tightest, everyone))
