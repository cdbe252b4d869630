"""The vocabulary, and the flat integer arrays that compiled code sees."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sknetpop._core.coding import GAP, code_paths
from sknetpop._core.limits import MAX_VERTICES
from sknetpop._core.notices import listing, warn
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import Coded, IntArray, Observation, Observations
from sknetpop._core.validation import as_sequence, check_label, describe, observation_names


def _offsets(sizes: Iterable[int]) -> NDArray[np.int64]:
    """Return where each of these consecutive segments starts, and where the last one ends."""
    return np.cumsum(np.fromiter(chain([0], sizes), dtype=np.int64))


@stored(
    "observations",
    {
        "entries": checks.integers("entries", below="vertices", dtype=np.int32),
        "path_offsets": checks.offsets("paths", "entries"),
        "observation_offsets": checks.offsets("stored observations", "paths"),
    },
)
@dataclass(frozen=True, eq=False)
class Encoded:
    """Observations as flat arrays.

    Path ``j`` is ``entries[path_offsets[j]:path_offsets[j + 1]]``, and observation ``i`` holds
    the paths from ``observation_offsets[i]`` up to ``observation_offsets[i + 1]``.
    """

    entries: NDArray[np.int32]
    path_offsets: NDArray[np.int64]
    observation_offsets: NDArray[np.int64]

    @classmethod
    def from_coded(cls, observations: Sequence[Sequence[Sequence[int]]]) -> "Encoded":
        """Flatten observations whose labels are codes already."""
        paths = list(chain.from_iterable(observations))
        entries = np.fromiter(chain.from_iterable(paths), dtype=np.int32)
        return cls(entries, _offsets(map(len, paths)), _offsets(map(len, observations)))

    def __len__(self) -> int:
        return len(self.observation_offsets) - 1

    @property
    def path_lengths(self) -> IntArray:
        """The number of entries in each path."""
        return np.diff(self.path_offsets)

    @property
    def path_counts(self) -> IntArray:
        """The number of paths in each observation."""
        return np.diff(self.observation_offsets)

    @property
    def entry_offsets(self) -> IntArray:
        """Where each observation starts in ``entries``, and where the last one ends."""
        return self.path_offsets[self.observation_offsets]

    @property
    def sizes(self) -> IntArray:
        """The number of entries in each observation."""
        return np.diff(self.entry_offsets)

    def to_coded(self) -> list[Coded]:
        """Return the observations as tuples of tuples of codes."""
        paths = _split(self.entries.tolist(), self.path_offsets)
        return _split(paths, self.observation_offsets)

    def take(self, indices: Any) -> "Encoded":
        """Return the observations at ``indices``, an integer array or a slice."""
        paths, observation_offsets = _gather(self.observation_offsets, indices)
        entries, path_offsets = _gather(self.path_offsets, paths)
        return Encoded(self.entries[entries], path_offsets, observation_offsets)


def _split(items: list[Any], offsets: IntArray) -> list[tuple[Any, ...]]:
    return [tuple(items[start:stop]) for start, stop in pairwise(offsets.tolist())]


def _gather(offsets: IntArray, indices: Any) -> tuple[IntArray, NDArray[np.int64]]:
    """Return the positions that the chosen segments cover, and their new offsets."""
    starts = offsets[:-1][indices]
    sizes = offsets[1:][indices] - starts
    new_offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    # All positions in one segment move by the same distance.
    shifts = np.repeat(starts - new_offsets[:-1], sizes)
    return np.arange(new_offsets[-1]) + shifts, new_offsets


def _check_n_vertices(n_vertices: int) -> None:
    if n_vertices > MAX_VERTICES:
        raise ValueError(
            f"There are {n_vertices:,} vertices, over the limit of {MAX_VERTICES:,}. Merge them "
            "into categories, for instance with CategoryMapper."
        )


def _check_stored_labels(labels: Any, place: str, sizes: checks.Sizes) -> None:
    """Check the labels of a saved vocabulary, and note them in ``sizes`` for later fields."""
    checks.instance(list, "a list")(labels, place, sizes)
    checks.require(0 < len(labels) <= MAX_VERTICES, place, f"hold 1 to {MAX_VERTICES:,} labels")
    distinct = set(labels) - {None}
    checks.require(len(distinct) == len(labels), place, "hold distinct labels, and no gap")
    checks.agree("vertices", len(labels), place, sizes)
    first_vocabulary = sizes.setdefault("label order", labels)
    checks.require(labels == first_vocabulary, place, "match the others")
    sizes["labels"] = distinct


@stored("vocabulary", {"labels": _check_stored_labels})
class Vocabulary:
    """Vertex labels and their codes ``0, ..., len(self) - 1``.

    A gap has the code ``GAP``. Every unknown label has the code ``len(self)``, which no mode
    holds, so that it matches nothing.
    """

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.labels = list(labels)
        _check_n_vertices(len(self.labels))

    @cached_property
    def _codes(self) -> dict[Hashable, int]:
        return {label: code for code, label in enumerate(self.labels)} | {None: GAP}

    @classmethod
    def learn(cls, observations: Iterable[Observation]) -> "Vocabulary":
        """Collect the labels: sorted if they can be compared, else in order of appearance."""
        found: dict[Any, int] = {}
        code_paths(list(chain.from_iterable(observations)), found, unknown=None)
        found.pop(None, None)  # A gap is not a label.
        try:
            return cls(sorted(found))
        except TypeError:
            return cls(found)

    @classmethod
    def from_vertices(cls, vertices: Any) -> "Vocabulary":
        """Read a ``vertices`` argument: the labels in order, or a count ``V`` for ``range(V)``."""
        if isinstance(vertices, Integral):
            return cls(range(check_integer(vertices, "vertices", high=MAX_VERTICES)))
        if isinstance(vertices, set | frozenset):
            # The order of a set of strings changes from run to run.
            vertices = sorted(vertices, key=lambda label: (str(type(label)), label))
        items = as_sequence(vertices)
        if items is None:
            raise InputTypeError(
                f"vertices must be a list of labels or their number, got {describe(vertices)}."
            )
        if len(items) == 0:
            raise ValueError("vertices is empty. At least one vertex is needed.")
        _check_n_vertices(len(items))
        labels: dict[Hashable, None] = {}  # A set that keeps its order.
        for k, item in enumerate(items):
            label = check_label(item, f"vertices[{k}]")
            if label is None:
                raise ValueError(f"vertices[{k}] is {item!r}, which marks a missing entry.")
            if label in labels:
                raise ValueError(f"vertices[{k}] repeats the label {label!r}.")
            labels[label] = None
        return cls(labels)

    @classmethod
    def for_data(
        cls, observations: list[Observation], vertices: Any, X: Observations
    ) -> "Vocabulary":
        """Learn the labels, or check them against ``vertices``. ``X`` names places in errors."""
        if vertices is None:
            return cls.learn(observations)
        vocabulary = cls.from_vertices(vertices)
        for observation, name in zip(observations, observation_names(X), strict=True):
            vocabulary.require_known(observation, name)
        return vocabulary

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, label: Hashable) -> bool:
        return label is not None and label in self._codes

    def index(self, label: Hashable) -> int:
        """Return the code of a known label."""
        return self._codes[label]

    def extended(self, observations: Iterable[Observation]) -> "Vocabulary":
        """Return a vocabulary with the same codes, and new ones for the unknown labels."""
        unknown = [label for label in self.learn(observations).labels if label not in self]
        return Vocabulary(self.labels + unknown) if unknown else self

    def to_array(self) -> NDArray[Any]:
        """Return the labels as an array: of integers if all are, else of objects."""
        if all(type(label) is int and abs(label) < 2**63 for label in self.labels):
            return np.array(self.labels, dtype=np.int64)
        return np.fromiter(self.labels, dtype=object, count=len(self))

    def require_known(self, observation: Observation, name: str) -> None:
        """Raise if ``observation`` holds a label from outside the vocabulary."""
        for j, path in enumerate(observation):
            for k, label in enumerate(path):
                if label not in self._codes:
                    raise ValueError(
                        f"{name}, path {j}, entry {k} is {label!r}, which is not among the "
                        "vertices. Add it to vertices."
                    )

    def warn_if_foreign(self, observations: Iterable[Observation]) -> None:
        """Warn if most entries have unknown labels, which points to another spelling or type."""
        counts = Counter(chain.from_iterable(chain.from_iterable(observations)))
        del counts[None]
        unknown = {label: count for label, count in counts.most_common() if label not in self}
        n_unknown = sum(unknown.values())
        if n_unknown > counts.total() / 2:
            warn(
                f"{n_unknown:,} of the {counts.total():,} entries have labels that the "
                f"model does not know, such as {listing(list(unknown)[:3])}, so the result means "
                f"little. It knows {listing(self.labels, 3)}. Check their case, spelling and type."
            )

    def code(self, observation: Observation) -> Coded:
        """Return one observation as a tuple of tuples of codes."""
        code_of = self._codes.get
        unknown = len(self)
        return tuple(tuple([code_of(label, unknown) for label in path]) for path in observation)

    def encode(self, observations: Sequence[Observation]) -> Encoded:
        """Return many observations as flat arrays of codes."""
        paths = list(chain.from_iterable(observations))
        entries, path_offsets = code_paths(paths, self._codes, unknown=len(self))
        return Encoded(entries, path_offsets, _offsets(map(len, observations)))

    def decode(self, coded: Iterable[Iterable[int]]) -> Observation:
        """Return one observation in labels. It must have no gap and no unknown label."""
        labels = self.labels
        return [tuple([labels[code] for code in path]) for path in coded]


#: The check of a stored ``vertices_``, after a vocabulary has fixed the labels.
VERTICES = checks.all_of(
    checks.array(np.generic, "vertices"),
    checks.holds(lambda array, sizes: array.tolist() == sizes["label order"], "list the labels"),
)
#: The stored fields of an estimator that keeps a vocabulary.
VOCABULARY_STATE: dict[str, Any] = {
    "vocabulary": private(record(Vocabulary)),
    "vertices_": VERTICES,
}
