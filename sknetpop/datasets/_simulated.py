"""Simulate a log of check-ins."""

from typing import Literal, overload

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sknetpop._core.parameters import check_flag, check_integer, check_option
from sknetpop._core.random import make_generator
from sknetpop._core.typing import Observation, Path, Seed
from sknetpop.distributions import SIM
from sknetpop.io import observations_to_frame
from sknetpop.io._api import observation_series

_VERTICES = ("Food", "Gym", "Home", "Nightlife", "Park", "Shop", "Work")
_ROUTINE = (
    ("Home", "Gym", "Work", "Home"),
    ("Home", "Park", "Food"),
    ("Home", "Shop", "Home"),
    ("Home", "Work", "Food", "Work", "Home"),
    ("Home", "Work", "Nightlife"),
)
_MAX_USERS = 1_000_000
_FIRST_DAY = np.datetime64("2024-04-01", "us")
_WAKING_MINUTES = (7 * 60, 23 * 60)
_N_HABITS = 3
_CHANCE_OF_WHIM = 0.1


@overload
def make_checkins(
    n_users: int = ...,
    *,
    population: str = ...,
    gamma: float = ...,
    path_metric: str = ...,
    return_truth: Literal[False] = ...,
    random_state: Seed = ...,
) -> pd.DataFrame: ...


@overload
def make_checkins(
    n_users: int = ...,
    *,
    population: str = ...,
    gamma: float = ...,
    path_metric: str = ...,
    return_truth: Literal[True],
    random_state: Seed = ...,
) -> tuple[pd.DataFrame, Bunch]: ...


def make_checkins(
    n_users: int = 100,
    *,
    population: str = "spherical",
    gamma: float = 3.5,
    path_metric: str = "lcs",
    return_truth: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, Bunch]:
    """Simulate a log of check-ins at seven kinds of place, with one path on each day.

    Parameters
    ----------
    n_users : int, default=100
        The number of users, who are numbered from 1.
    population : {"spherical", "personal"}, default="spherical"
        With "spherical", each user's days are an exact draw from one SIM model, whose mode is a
        routine of five days. With "personal", each user repeats three favourite days of their
        own for 8 to 14 days, and picks one place in ten at random. As with real people, no one
        spherical model fits that population.
    gamma : float, default=3.5
        The precision of the SIM model. Below about 3, draws stop resembling the mode, and
        exact draws become slow.
    path_metric : {"lcs", "lsp"}, default="lcs"
        The SIM model's distance between paths.
    return_truth : bool, default=False
        Also return what the log was drawn from.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    log : DataFrame
        The columns ``user``, ``time`` and ``vertex``, sorted by user and time.
    truth : Bunch
        Only with ``return_truth``. It has ``vertices`` and the ``observations``, which the default
        :class:`~sknetpop.preprocessing.CheckinSequencer` gives back from the log. For "spherical"
        it also has ``mode``, ``gamma`` and the SIM ``model``, and for "personal" each user's
        favourite days as ``routines``.

    Examples
    --------
    >>> from sknetpop.datasets import make_checkins
    >>> log, truth = make_checkins(20, return_truth=True, random_state=0)
    >>> log.columns.tolist(), log["user"].nunique()
    (['user', 'time', 'vertex'], 20)
    >>> truth.mode[0], truth.gamma
    (('Home', 'Gym', 'Work', 'Home'), 3.5)
    """
    users = np.arange(1, check_integer(n_users, "n_users", high=_MAX_USERS) + 1)
    check_option(population, "population", ("spherical", "personal"))
    check_option(path_metric, "path_metric", ("lcs", "lsp"))
    check_flag(return_truth, "return_truth")
    rng = make_generator(random_state)
    if population == "spherical":
        model = SIM(_ROUTINE, gamma, _VERTICES, path_metric=path_metric)
        draws = model.sample(len(users), rng, algorithm="exact")
        # A multiset has no order, so any of its paths may fall on any day.
        days = [[draw[k] for k in rng.permutation(len(draw))] for draw in draws]
        truth = Bunch(mode=model.mode, gamma=model.gamma, model=model)
    else:
        routines = [_draw_routine(rng) for _ in users]
        days = [_follow(routine, rng) for routine in routines]
        truth = Bunch(routines=observation_series(routines, users))
    truth.update(vertices=list(_VERTICES), observations=observation_series(days, users))
    log = _as_log(truth.observations, rng)
    return (log, truth) if return_truth else log


def _draw_routine(rng: np.random.Generator) -> Observation:
    """Draw favourite days that start at home and go on to places that this user likes."""
    tastes = rng.dirichlet(np.ones(len(_VERTICES)))
    lengths = rng.integers(1, 5, size=_N_HABITS)
    return [("Home", *rng.choice(_VERTICES, size=n, p=tastes).tolist()) for n in lengths]


def _follow(routine: Observation, rng: np.random.Generator) -> Observation:
    habits = rng.integers(len(routine), size=rng.integers(8, 15))
    return [_with_whims(routine[k], rng) for k in habits]


def _with_whims(path: Path, rng: np.random.Generator) -> Path:
    return tuple(
        _VERTICES[rng.integers(len(_VERTICES))] if rng.random() < _CHANCE_OF_WHIM else vertex
        for vertex in path
    )


def _as_log(observations: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Put each path on a day of its own, and each entry in its own share of the waking hours."""
    entries = observations_to_frame(observations)
    lengths = entries.groupby(["user", "path"])["position"].transform("size").to_numpy()
    first, last = _WAKING_MINUTES
    share = (last - first) // lengths
    minutes = first + share * entries["position"].to_numpy() + rng.integers(share)
    minutes += 24 * 60 * entries["path"].to_numpy()
    times = _FIRST_DAY + minutes.astype("timedelta64[m]")
    return entries.assign(time=times)[["user", "time", "vertex"]]
