"""A spherical family: the vertices, the bounds and the distance that SIS or SIM laws share.

A member of the family is given by a mode and gamma. ``_space.pyx`` is the compiled counterpart.
"""

from dataclasses import dataclass, replace
from typing import Any

from sknetpop._core.encoding import Encoded, Vocabulary
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.messages import argument, setting
from sknetpop._core.parameters import check_integer
from sknetpop._core.runtime import Meter
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded, FloatArray, Observation
from sknetpop._core.validation import check_observation
from sknetpop.distances._api import (
    CustomDistance,
    Distance,
    Geometry,
    PathDistance,
    distance_matrix,
)
from sknetpop.distributions._drawing._imcmc import CallableDistanceToMode, DistanceToMode
from sknetpop.distributions._space import SampleSpace

#: The range of gamma. To within rounding, a law is uniform below it and a point mass above it.
MIN_GAMMA = 1e-12
MAX_GAMMA = 1e12
# A draw of gamma can pass the ends of the range by rounding, so a saved file is allowed more.
_MIN_STORED_GAMMA = MIN_GAMMA / 2
_MAX_STORED_GAMMA = 2 * MAX_GAMMA
#: The check of one gamma in a saved file.
STORED_GAMMA = checks.number(_MIN_STORED_GAMMA, _MAX_STORED_GAMMA)


def stored_gammas(*shape: checks.Size) -> checks.Check:
    """Return the check of an array of gammas in a saved file."""
    return checks.floats(*shape, low=_MIN_STORED_GAMMA, high=_MAX_STORED_GAMMA)


@stored(
    "bounds",
    {
        "min_path_length": checks.integer(1, MAX_PATH_LENGTH, size="min_length"),
        "max_path_length": checks.integer(1, MAX_PATH_LENGTH, size="max_length"),
        "max_paths": checks.integer(1, MAX_PATHS, size="max_paths"),
    },
    checks.holds(lambda x, _: x.min_path_length <= x.max_path_length, "admit some paths"),
)
@dataclass(frozen=True)
class Bounds:
    """The sizes that an observation may have."""

    min_path_length: int
    max_path_length: int
    max_paths: int

    @classmethod
    def checked(cls, min_path_length: Any, max_path_length: Any, max_paths: Any) -> "Bounds":
        """Build the bounds from a user's arguments, and raise if they are invalid."""
        shortest = check_integer(min_path_length, "min_path_length", high=MAX_PATH_LENGTH)
        longest = check_integer(max_path_length, "max_path_length", high=MAX_PATH_LENGTH)
        if longest < shortest:
            raise ValueError(
                setting(max_path_length=longest)
                + " is below "
                + setting(min_path_length=shortest)
                + ", which leaves no paths."
            )
        max_paths = check_integer(max_paths, "max_paths", high=MAX_PATHS)
        return cls(min_path_length=shortest, max_path_length=longest, max_paths=max_paths)

    def violation(self, observation: Observation) -> str | None:
        """Say how ``observation`` breaks the bounds, or return None if it does not.

        The text is the rest of a message that starts with the observation's name.
        """
        if len(observation) > self.max_paths:
            return (
                f" has {len(observation)} paths, more than "
                + setting(max_paths=self.max_paths)
                + ". Raise "
                + argument("max_paths")
                + "."
            )
        for j, path in enumerate(observation):
            if len(path) > self.max_path_length:
                return (
                    f", path {j} has {len(path)} entries, more than "
                    + setting(max_path_length=self.max_path_length)
                    + ". Raise "
                    + argument("max_path_length")
                    + "."
                )
            if len(path) < self.min_path_length:
                return (
                    f", path {j} has length {len(path)}, less than "
                    + setting(min_path_length=self.min_path_length)
                    + ". Lower "
                    + argument("min_path_length")
                    + ", or filter out the short paths."
                )
        return None


@stored(
    "family",
    {
        "vocabulary": record(Vocabulary),
        "bounds": record(Bounds),
        "distance": record(Geometry, CustomDistance),
    },
)
@dataclass(frozen=True, eq=False)
class SphericalFamily:
    """All that defines an SIS or SIM model, apart from its mode and gamma."""

    vocabulary: Vocabulary
    bounds: Bounds
    distance: Distance

    @property
    def ordered(self) -> bool:
        """Whether the order of the paths matters, as it does for SIS."""
        return self.distance.ordered

    @property
    def is_custom(self) -> bool:
        """Whether the distance is a user's function, which has no known normalising constant."""
        return isinstance(self.distance, CustomDistance)

    @property
    def metrics(self) -> tuple[str, str] | None:
        """The names of a built-in distance, as ``align`` takes them, or None for a custom one."""
        return self.distance.names if isinstance(self.distance, Geometry) else None

    def require_built_in(self, what: str) -> None:
        """Raise if the distance is custom. ``what`` names the operation that was asked for."""
        if self.is_custom:
            raise ValueError(
                f"{what} needs the normalising constant, which is not known for a callable "
                "distance. Use path_metric='lcs' or 'lsp'."
            )

    def require_member(self, observation: Observation, name: str) -> None:
        """Raise unless ``observation`` lies in the sample space."""
        self.vocabulary.require_known(observation, name)
        violation = self.bounds.violation(observation)
        if violation:
            raise ValueError(name + violation)

    def contains(self, observation: Observation) -> bool:
        """Tell whether ``observation`` lies in the sample space."""
        if self.bounds.violation(observation) is not None:
            return False
        return all(label in self.vocabulary for path in observation for label in path)

    def decode(self, coded: Coded) -> Observation:
        """Return an observation in labels, with the paths of a multiset in a fixed order."""
        return self.vocabulary.decode(coded if self.ordered else sorted(coded))

    def code_member(self, observation: Any, name: str) -> Coded:
        """Check an argument that must be a member of the sample space, and code it."""
        checked = check_observation(observation, name)
        self.require_member(checked, name)
        return self.vocabulary.code(checked)

    def distances(self, observations: list[Observation], modes: list[Coded]) -> FloatArray:
        """Return the distance of each observation (rows) to each mode (columns)."""
        distance = self.distance
        vocabulary = self.vocabulary
        if isinstance(distance, CustomDistance):
            # The user's function sees unknown labels as they are.
            vocabulary = vocabulary.extended(observations)
            distance = replace(distance, vocabulary=vocabulary)
        by_mode = distance_matrix(
            Encoded.from_coded(modes), vocabulary.encode(observations), distance
        )
        return by_mode.T

    def make_space(self, meter: Meter | None = None) -> SampleSpace:
        """Return a new compiled sample space, which counts its work on ``meter``."""
        if isinstance(self.distance, Geometry):
            path_distance = self.distance.path_distance
        else:
            # With a custom distance only the bounds of the space are used, so any value will do.
            path_distance = PathDistance.LCS
        return SampleSpace(
            ordered=self.ordered,
            path_distance=path_distance,
            n_vertices=len(self.vocabulary),
            min_length=self.bounds.min_path_length,
            max_length=self.bounds.max_path_length,
            max_paths=self.bounds.max_paths,
            meter=meter or Meter(),
        )

    def make_distance_to_mode(self, space: SampleSpace) -> DistanceToMode:
        """Return the compiled distance that the Markov chains on observations use."""
        if isinstance(self.distance, CustomDistance):
            return CallableDistanceToMode(space, self.distance)
        return DistanceToMode(space)
