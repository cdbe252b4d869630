"""How files hold NumPyro's distributions, with their transforms and constraints."""

import inspect
from abc import ABC
from collections.abc import Iterator
from typing import Any

import numpy as np

from sknetpop._core.storage import checks
from sknetpop._core.storage.recipe import Recipe
from sknetpop._core.storage.values import RECIPES
from sknetpop.epidemic._extra import load

#: Arguments that are broadcast against each other may make an array of this size.
_MOST_CELLS = 10**7
#: The arguments whose integers are the lengths of axes, beside those that end in "shape".
_LENGTHS = ("dimension", "num_steps", "lengths", "total_count_max")


class _FromNumPyro(ABC):  # noqa: B024
    """Recognises NumPyro's distributions, transforms and constraints without importing it."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return other.__module__.startswith("numpyro.distributions.")


def _constraints() -> dict[str, Any]:
    constraints = load("numpyro.distributions.constraints")
    return {
        "real": constraints.real,
        "positive": constraints.positive,
        "nonnegative": constraints.nonnegative,
        "unit_interval": constraints.unit_interval,
    }


def _classes() -> dict[str, type]:
    laws = load("numpyro.distributions")
    bases = laws.Distribution, laws.transforms.Transform
    found = vars(laws.transforms) | vars(laws)
    return {name: x for name, x in found.items() if isinstance(x, type) and issubclass(x, bases)}


def _split(prior: Any) -> list[Any]:
    kind = type(prior)
    for name, constraint in _constraints().items():
        if kind is type(constraint):
            return [name, None]
    if kind.__name__ not in _classes():
        raise TypeError("it is not a distribution or transform of NumPyro")
    arguments = {}
    for name in inspect.signature(kind.__init__).parameters.keys() - {"self", "validate_args"}:
        attribute = "base_dist" if name == "base_distribution" else name
        if not hasattr(prior, attribute):
            raise TypeError(f"its argument {name} is not kept")
        value = getattr(prior, attribute)
        arguments[name] = np.asarray(value) if hasattr(value, "dtype") else value
    if kind.__name__ == "MultivariateNormal":
        arguments = {name: arguments[name] for name in ("loc", "scale_tril")}
    return [kind.__name__, dict(sorted(arguments.items()))]


def _shapes(name: str, value: Any) -> Iterator[tuple[int, ...]]:
    """Yield the shape of each array that an argument is or asks for. Refuse all but numbers."""
    laws = load("numpyro.distributions")
    if isinstance(value, laws.Distribution):
        yield value.shape()
    elif value is None or isinstance(value, _FromNumPyro):
        yield ()
    elif isinstance(value, list | tuple) and any(isinstance(x, _FromNumPyro) for x in value):
        for item in value:
            yield from _shapes(name, item)
    else:
        array = np.asarray(value)
        checks.require(array.dtype.kind in "biuf", f"The {name} of a prior", "hold numbers")
        is_lengths = name.endswith("shape") or name in _LENGTHS
        yield tuple(map(int, array.ravel())) if is_lengths else array.shape


def _join(name: str, arguments: dict[str, Any] | None) -> Any:
    if arguments is None:
        return checks.look_up(_constraints(), name, "a constraint of NumPyro")
    kind = checks.look_up(_classes(), name, "a distribution or transform of NumPyro")
    shapes = [shape for item in arguments.items() for shape in _shapes(*item)]
    # A prior is for one parameter or a vector of them, and its own arguments are matrices at most.
    n_axes = max(map(len, shapes), default=0)
    longest = max((length for shape in shapes for length in shape), default=1)
    is_small = n_axes <= 2 and longest ** (2 if "dimension" in arguments else n_axes) <= _MOST_CELLS
    checks.require(is_small, f"The arguments of {name}", "be smaller")
    try:
        return kind(**arguments)
    except AssertionError as error:
        raise ValueError(f"The arguments of {name} do not suit it") from error


RECIPES["numpyro"] = Recipe(
    _FromNumPyro,
    _split,
    checks.row(checks.TEXT, checks.nullable(checks.mapping(checks.TEXT, checks.ANYTHING))),
    _join,
)
