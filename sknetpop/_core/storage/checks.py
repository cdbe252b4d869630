"""The terms in which a class says what its stored fields may hold.

Compiled code trusts its input, so these checks are all that stands between an edited file and a
crash. A check takes a value, its place for messages, and the sizes seen so far. The first field to
name a size, such as "vertices", fixes it, and every later one must agree.

Most functions here build a check from their arguments. For example, ``floats("chains", "draws")``
is the check for an array of finite floats with those two axes.
"""

import math
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS

#: The sizes that earlier fields have fixed, by name.
Sizes: TypeAlias = dict[str, Any]
#: A function of a value, its place and the sizes, which raises a ValueError if the value is wrong.
Check: TypeAlias = Callable[[Any, str, Sizes], None]
#: A number, the name of one, or a function that derives one from the others. None is any number.
Size: TypeAlias = int | str | Callable[[Sizes], int] | None

#: A probability that was summed or averaged can pass 1 by rounding.
ONE = 1 + 1e-9
#: An empty array takes no room in a file, but code may still loop over its other axes.
_MOST_EMPTY_CELLS = 2**22


def require(condition: Any, place: str, demand: str) -> None:
    """Raise a ValueError that reads "<place> must <demand>", unless the condition holds."""
    if not condition:
        raise ValueError(f"{place} must {demand}")


def look_up(table: Mapping[str, Any], name: Any, noun: str) -> Any:
    """Find a name from a file in a closed table."""
    require(isinstance(name, str) and name in table, reprlib.repr(name), f"be {noun}")
    return table[name]


def plausible_shape(shape: Sequence[int], place: str) -> None:
    """Refuse an empty array whose other axes are huge."""
    if 0 in shape:
        n_cells = math.prod(length for length in shape if length > 0)
        require(n_cells <= _MOST_EMPTY_CELLS, place, "have shorter axes, since it is empty")


def agree(size: Size, found: Any, place: str, sizes: Sizes) -> None:
    """Compare a size with the one that is expected, or fix it if its name is new."""
    if size is None:
        return
    if isinstance(size, str):
        name = f"the size of the {size}"
        expected = sizes.setdefault(size, found)
    else:
        name = "a size"
        expected = _resolve(size, sizes)
    if found != expected:
        raise ValueError(f"{place} gives {name} as {found}, but the other fields give {expected}")


def _resolve(size: Any, sizes: Sizes) -> Any:
    """Return the number that a ``Size`` stands for."""
    if isinstance(size, str):
        return sizes[size]
    if callable(size):
        return size(sizes)
    return size


def instance(kind: Any, noun: str) -> Check:
    """An instance of ``kind``, which messages call ``noun``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        if not isinstance(value, kind):
            raise ValueError(f"{place} must be {noun}, got {reprlib.repr(value)}")

    return check


ANYTHING = instance(object, "anything")
FLAG = instance(bool | np.bool_, "True or False")
TEXT = instance(str, "text")
FUNCTION = instance(Callable, "a function")
_REAL = instance(Real, "a number")
_LIST = instance(list | tuple, "a list")
_DICT = instance(dict, "a dict")
_ARRAY = instance(np.ndarray, "an array")


def one_of(*options: str) -> Check:
    """One of these strings."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        require(isinstance(value, str) and value in options, place, f"be {' or '.join(options)}")

    return check


def text_like(pattern: str, noun: str) -> Check:
    """A string that matches a regular expression as a whole."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        require(isinstance(value, str) and re.fullmatch(pattern, value), place, f"be {noun}")

    return check


def integer(low: int = 0, high: Size = 2**62, *, below: Size = None, size: Size = None) -> Check:
    """An integer from ``low`` to ``high``, or up to but not including ``below``.

    If the integer is itself a size, ``size`` names it.
    """

    def check(value: Any, place: str, sizes: Sizes) -> None:
        require(isinstance(value, Integral) and type(value) is not bool, place, "be an integer")
        largest = _resolve(high, sizes) if below is None else _resolve(below, sizes) - 1
        require(low <= value <= largest, place, f"lie between {low} and {largest}")
        agree(size, value, place, sizes)

    return check


def _check_range(
    values: Any, place: str, low: float, high: float, infinite: bool, nan: bool
) -> None:
    is_allowed = (low <= values) & (values <= high)
    demand = f"lie in [{low}, {high}]"
    if not infinite:
        is_allowed &= np.isfinite(values)
        demand = f"be finite and {demand}"
    if nan:
        is_allowed |= np.isnan(values)
    require(is_allowed.all(), place, demand)


def number(
    low: float = -math.inf, high: float = math.inf, *, infinite: bool = False, nan: bool = False
) -> Check:
    """A real number from ``low`` to ``high``. The flags admit infinity and NaN."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        _REAL(value, place, sizes)
        _check_range(np.float64(value), place, low, high, infinite, nan)

    return check


#: A figure that is only reported, and that too few draws leave undefined.
FIGURE = number(infinite=True, nan=True)


def array(dtype: Any, *shape: Size, empty: bool = False) -> Check:
    """An array with these axes.

    ``dtype`` may be abstract, such as ``np.integer``. ``empty`` admits an axis of length 0.
    """

    def check(value: Any, place: str, sizes: Sizes) -> None:
        _ARRAY(value, place, sizes)
        is_right = np.issubdtype(value.dtype, dtype) and value.dtype.isnative
        if value.dtype.kind == "m" and dtype is not np.generic:
            is_right = False  # NumPy counts durations among the signed integers.
        require(is_right, place, f"have the dtype {dtype.__name__}, not {value.dtype}")
        require(value.ndim == len(shape), place, f"have {len(shape)} axes, not {value.ndim}")
        require(empty or value.size > 0, place, "hold something")
        for size, length in zip(shape, value.shape, strict=True):
            agree(size, length, place, sizes)

    return check


def floats(
    *shape: Size,
    low: float = -math.inf,
    high: float = math.inf,
    infinite: bool = False,
    nan: bool = False,
    empty: bool = False,
) -> Check:
    """An array of float64, each of whose values would pass ``number``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        array(np.float64, *shape, empty=empty)(value, place, sizes)
        _check_range(value, place, low, high, infinite, nan)

    return check


def probabilities(*shape: Size, empty: bool = False) -> Check:
    """An array of floats from 0 to 1."""
    return floats(*shape, low=0, high=ONE, empty=empty)


def integers(
    *shape: Size,
    low: int = 0,
    below: Size = 2**62,
    dtype: Any = np.signedinteger,
    empty: bool = False,
) -> Check:
    """An array of integers from ``low`` up to but not including ``below``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        array(dtype, *shape, empty=empty)(value, place, sizes)
        end = _resolve(below, sizes)
        is_inside = value.size == 0 or low <= int(value.min()) <= int(value.max()) < end
        require(is_inside, place, f"lie between {low} and {end - 1}")

    return check


def offsets(length: str, end: Size, dtype: Any = np.int64) -> Check:
    """The ends of ``length`` segments, none of them empty, that cover ``end`` items."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        integers(None, dtype=dtype)(value, place, sizes)
        is_rising = len(value) > 1 and value[0] == 0 and (np.diff(value) > 0).all()
        require(is_rising, place, "start at 0 and rise")
        agree(length, len(value) - 1, place, sizes)
        agree(end, int(value[-1]), place, sizes)

    return check


def sparse_matrix(rows: Size, columns: Size, values: Check) -> Check:
    """A sparse array in canonical CSR form, whose stored values pass ``values``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        instance(sparse.csr_array, "a sparse matrix")(value, place, sizes)
        agree(rows, value.shape[0], place, sizes)
        agree(columns, value.shape[1], place, sizes)
        require(value.has_canonical_format, place, "list its cells in order, and each once")
        values(value.data, place, sizes)

    return check


def items(each: Check, length: Size = None, *, empty: bool = False) -> Check:
    """A list or a tuple whose items all pass ``each``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        _LIST(value, place, sizes)
        require(empty or len(value) > 0, place, "hold something")
        agree(length, len(value), place, sizes)
        for k, item in enumerate(value):
            each(item, f"{place}[{k}]", sizes)

    return check


def row(*parts: Check, more: Check | None = None) -> Check:
    """A tuple whose items each have a meaning of their own. ``more`` checks any further ones."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        _LIST(value, place, sizes)
        n_fixed = len(value) if more is None else min(len(value), len(parts))
        agree(len(parts), n_fixed, place, sizes)
        for k, item in enumerate(value):
            part: Any = parts[k] if k < len(parts) else more
            part(item, f"{place}[{k}]", sizes)

    return check


def mapping(keys: Check, values: Check) -> Check:
    """A dict with any keys that pass ``keys``, and values that pass ``values``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        _DICT(value, place, sizes)
        for key, item in value.items():
            keys(key, f"A key of {place}", sizes)
            values(item, f"{place}[{key!r}]", sizes)

    return check


def table(fields: Mapping[str, Check], kind: type = dict) -> Check:
    """A dict with exactly these keys."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        instance(kind, f"a {kind.__name__}")(value, place, sizes)
        require(value.keys() == fields.keys(), place, f"have the keys {', '.join(fields)}")
        for name, field in fields.items():
            field(value[name], f"{place}[{name!r}]", sizes)

    return check


def nullable(otherwise: Check) -> Check:
    """None, or a value that passes ``otherwise``."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        if value is not None:
            otherwise(value, place, sizes)

    return check


def all_of(*parts: Check) -> Check:
    """A value that passes all of these checks, which run in order."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        for part in parts:
            part(value, place, sizes)

    return check


def any_of(*options: Check) -> Check:
    """A value that passes at least one of these checks."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        errors = []
        for option in options:
            trial = dict(sizes)  # An option that fails must not fix any size.
            try:
                option(value, place, trial)
            except ValueError as error:
                errors.append(str(error))
            else:
                sizes.update(trial)
                return
        raise ValueError(", or else ".join(dict.fromkeys(errors)))

    return check


def holds(test: Callable[[Any, Sizes], Any], demand: str) -> Check:
    """A condition that no other check expresses. ``demand`` follows the word "must"."""
    return lambda value, place, sizes: require(test(value, sizes), place, demand)


def _check_paths(value: Any, place: str, sizes: Sizes) -> None:
    """Apply the bounds of the model's sample space, or else the package's limits."""
    _LIST(value, place, sizes)
    max_paths = sizes.get("max_paths", MAX_PATHS)
    shortest = sizes.get("min_length", 1)
    longest = sizes.get("max_length", MAX_PATH_LENGTH)
    require(1 <= len(value) <= max_paths, place, f"have 1 to {max_paths} paths")
    is_right = all(type(path) is tuple and shortest <= len(path) <= longest for path in value)
    require(is_right, place, f"hold tuples of {shortest} to {longest} entries")


def coded(value: Any, place: str, sizes: Sizes) -> None:
    """An observation in codes."""
    _check_paths(value, place, sizes)
    end = sizes["vertices"]
    is_right = all(type(code) is int and 0 <= code < end for path in value for code in path)
    require(is_right, place, f"hold codes from 0 to {end - 1}")


#: A mode in codes, which must be a tuple since modes serve as keys.
MODE = all_of(instance(tuple, "a tuple"), coded)


def observation(value: Any, place: str, sizes: Sizes) -> None:
    """An observation in labels, which are among the vertices if the model has any."""
    _check_paths(value, place, sizes)
    labels = set().union(*value)
    are_vertices = "labels" not in sizes or labels <= sizes["labels"]
    require(None not in labels and are_vertices, place, "hold vertices")


def gapped_observation(value: Any, place: str, sizes: Sizes) -> None:
    """An observation in any labels, which may have gaps."""
    _check_paths(value, place, sizes)
    labels = set().union(*value)  # This raises a TypeError if a label is not hashable.
    require(len(labels) > 0, place, "hold labels")
