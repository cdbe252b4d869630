"""Python's way into the compiled distances."""

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from sknetpop._flat cimport (
    Corpus, Path, Paths, append, clear, from_coded, n_entries, n_paths, path_at,
)
from sknetpop._runtime cimport Meter
from sknetpop.distances._lanes cimport overlap_t
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport Common, PathBank, Table, find_common

cdef enum:
    PATTERNS_AT_ONCE = 1024


def observation_distance(x, y, bint ordered, bint contiguous):
    """Return the edit or matching distance between two coded observations."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(contiguous, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x), second = from_coded(y)
    cdef Table table
    cdef int total
    with nogil:
        bank.load(second)
        bank.tabulate(first, &table)
        total = matcher.total(table)
    return n_entries(first) + n_entries(second) - 2 * total


def optimal_pairs(x, y, bint ordered, bint contiguous):
    """Map each paired path of ``x`` to its partner in ``y`` and the entries that they share."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(contiguous, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x), second = from_coded(y)
    cdef Table table
    cdef Common common
    cdef int i, j
    with nogil:
        bank.load(second)
        bank.tabulate(first, &table)
        matcher.pair_up(table)
    pairs = {}
    for i in range(n_paths(first)):
        j = matcher.partner[i]
        if j >= 0:
            find_common(path_at(first, i), path_at(second, j), contiguous, common)
            pairs[i] = j, list(zip(common.first, common.second))
    return pairs


def fill_distances(
    Corpus X not None,
    Corpus Y not None,
    Py_ssize_t first_row,
    bint triangle,
    bint ordered,
    bint contiguous,
    double[:, ::1] out,
    Meter meter not None,
):
    """Write the distances from ``X[first_row + i]`` to all of ``Y`` into ``out[i]``.

    With ``triangle``, only the cells below the diagonal of the whole matrix are written.
    """
    cdef PathBank bank = PathBank(contiguous, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Table table
    cdef Py_ssize_t i, j
    cdef int size
    if not 0 <= first_row <= len(X) - out.shape[0] or out.shape[1] != len(Y):
        raise ValueError("The output block does not match the observations.")
    with nogil:
        for i in range(out.shape[0]):
            bank.load(X.observations[first_row + i])
            size = n_entries(X.observations[first_row + i])
            for j in range(min(first_row + i, out.shape[1]) if triangle else out.shape[1]):
                bank.tabulate(Y.observations[j], &table)
                out[i, j] = size + n_entries(Y.observations[j]) - 2 * matcher.total(table)


def fill_path_distances(
    Corpus X not None,
    Corpus Y not None,
    Py_ssize_t first_row,
    bint contiguous,
    int32_t[:, ::1] out,
    Meter meter not None,
):
    """Write the distances from path ``first_row + i`` of ``X[0]`` to the paths of ``Y[0]``."""
    if len(X) != 1 or len(Y) != 1:
        raise ValueError("Each corpus must hold one list of paths.")
    cdef Paths* texts = &X.observations[0]
    cdef Paths* patterns = &Y.observations[0]
    if not 0 <= first_row <= n_paths(texts[0]) - out.shape[0] or (
        out.shape[1] != n_paths(patterns[0])
    ):
        raise ValueError("The output block does not match the paths.")

    cdef PathBank bank = PathBank(contiguous, meter)
    cdef Paths chunk
    cdef Path text
    cdef vector[overlap_t] overlaps = vector[overlap_t](PATTERNS_AT_ONCE)
    cdef vector[int] lengths = vector[int](PATTERNS_AT_ONCE)
    cdef Py_ssize_t i, j, start = 0, count
    cdef int32_t* row
    with nogil:
        while start < out.shape[1]:
            count = min(PATTERNS_AT_ONCE, out.shape[1] - start)
            clear(chunk)
            for j in range(count):
                append(chunk, path_at(patterns[0], start + j))
                lengths[j] = path_at(chunk, j).length
            bank.load(chunk)
            for i in range(out.shape[0]):
                text = path_at(texts[0], first_row + i)
                bank.overlaps(text, overlaps.data())
                row = &out[i, start]
                for j in range(count):
                    row[j] = text.length + lengths[j] - 2 * overlaps[j]
            start += count
