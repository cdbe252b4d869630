"""Draw a noisy copy of a mode. This is the definition of the law that the kernels compute."""

from typing import Any

import numpy as np
from scipy.special import expit

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.typing import Coded
from sknetpop.consensus._prior import LEVEL_SCORES, PARAMETERS

_MAX_ATTEMPTS = 100_000
# The constants of shuffled copies, as in _shuffle.pxd and _law.pxd.
_FOLLOW, _EXTRA, _PASS, _LEAVE, _REACH, _LONGEST_SHUFFLED = 0.5, 0.03, 0.5, 0.25, 10, 64


def draw_observation(law: dict[str, Any], ordered: bool, generator: np.random.Generator) -> Coded:
    """``law`` is an item of ``Predictive.laws``. An empty observation is drawn again."""
    copier = _Copier(law, LEVEL_SCORES[generator.integers(len(LEVEL_SCORES))], generator)
    for _ in range(_MAX_ATTEMPTS):
        if paths := copier.copy_all(ordered):
            return tuple(paths if ordered else sorted(paths))
    raise ValueError("The model loses nearly everything, so no observation could be drawn.")


class _Copier:
    def __init__(self, law: dict[str, Any], score: float, generator: np.random.Generator) -> None:
        self.law, self.fresh, self.generator = law, law["fresh"], generator
        logs = dict(zip(PARAMETERS, law["logs"].tolist(), strict=True))
        self.factor = np.exp(np.exp(logs["noise_spread"]) * score)
        self.odds = {name: self.factor * np.exp(value) for name, value in logs.items()}
        self.repeat = expit(logs["repeated"])
        self.losses = self._chances(logs["lost"], logs["entry_spread"], law["deviations"])
        self.path_losses = self._chances(
            logs["path_lost"], logs["path_spread"], law["path_deviations"]
        )

    def _chances(self, log_common: float, log_spread: float, deviations: Any) -> list[float]:
        odds = self.factor * expit(log_common + np.exp(log_spread) * deviations)
        return (odds / (1 + odds)).tolist()

    def copy_all(self, ordered: bool) -> list[tuple[int, ...]]:
        mode, random, mean = self.law["mode"], self.generator, self.odds["path_inserted"]
        if ordered:
            counts = random.geometric(1 / (1 + mean / (len(mode) + 1)), len(mode) + 1) - 1
        else:
            counts = np.append(np.zeros(len(mode), dtype=int), random.poisson(min(mean, MAX_PATHS)))
        paths, start = [], 0
        for j, n_inserted in enumerate(counts):
            paths += [self._inserted_path() for _ in range(min(n_inserted, MAX_PATHS))]
            if j < len(mode):
                if random.random() >= self.path_losses[j]:
                    paths.append(self._copy(mode[j], self.losses[start : start + len(mode[j])]))
                start += len(mode[j])
        return [path for path in paths if path][:MAX_PATHS]

    def _copy(self, source: tuple[int, ...], losses: list[float]) -> tuple[int, ...]:
        random, odds = self.generator.random, self.odds
        if len(source) <= _LONGEST_SHUFFLED and random() * (1 + odds["shuffled"]) >= 1:
            return self._shuffle(source)
        path: list[int] = []
        k = 0
        while True:
            while random() * (1 + odds["inserted"]) >= 1 and len(path) < MAX_PATH_LENGTH:
                path.append(path[-1] if path and random() < self.repeat else self._fresh(path))
            if k == len(source):
                break
            if random() >= losses[k]:
                fate = random() * (1 + odds["replaced"] + odds["swapped"])
                if fate < odds["replaced"]:
                    path.append(self._fresh(path))
                elif fate < odds["replaced"] + odds["swapped"] and k + 1 < len(source):
                    path += source[k + 1], source[k]
                    k += 1
                else:
                    path.append(source[k])
            k += 1
        return tuple(path[:MAX_PATH_LENGTH])

    def _shuffle(self, source: tuple[int, ...]) -> tuple[int, ...]:
        random, left, last = self.generator, list(range(len(source))), -1
        path: list[int] = []
        while not path or random.random() >= (1 - _EXTRA) * _LEAVE ** len(left):
            following = next((k for k in left if k > last), left[0] if left else -1)
            if not left or random.random() < _EXTRA:
                path.append(int(random.integers(self.fresh["n_vertices"])))
            elif random.random() < _FOLLOW:
                path.append(source[following])
            else:
                rank = (random.geometric(1 - _PASS) - 1) % min(len(left), _REACH)
                path.append(source[left[rank]])
            if alike := [k for k in left if source[k] == path[-1]]:
                last = following if following in alike else alike[0]
                left.remove(last)
        return tuple(path)

    def _inserted_path(self) -> tuple[int, ...]:
        path = [self._fresh([])]
        while self.generator.random() >= self.fresh["stops"][path[-1]]:
            if len(path) == MAX_PATH_LENGTH:
                break
            path.append(self._fresh(path))
        return tuple(path)

    def _fresh(self, path: list[int]) -> int:
        fresh, target = self.fresh, self.generator.random()
        context = path[-1] if path else fresh["n_vertices"] + 1
        for bigram in range(fresh["starts"][context], fresh["starts"][context + 1]):
            target -= fresh["extra"][bigram]
            if target < 0:
                return fresh["labels"][bigram]
        cumulative = np.cumsum(self.law["base"])
        return int(np.searchsorted(cumulative, self.generator.random() * cumulative[-1]))
