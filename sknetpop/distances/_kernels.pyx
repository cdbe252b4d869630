"""Python's way into the compiled distances."""

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Corpus, Path, Paths, append, clear, from_coded, n_entries, n_paths, path_at,
)
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._blocks cimport (
    PATTERNS_AT_ONCE, bank_size, check_block, is_worth_mirroring, only_item,
)
from sknetpop.distances._lanes cimport LANES, overlap_t
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport Common, PathBank, OverlapTable, find_common
from sknetpop.distances._path_distance cimport PathDistance

cdef enum:
    # A smaller bank of long paths wastes less on the far side of the diagonal.
    ENTRIES_IN_A_BANK = 2000
    TILE = 32
    PATHS_IN_A_BANK = 256


def observation_distance(x, y, bint ordered, PathDistance path_distance):
    """Return the edit or matching distance between two coded observations."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x), second = from_coded(y)
    cdef OverlapTable table
    cdef int total
    with nogil:
        bank.load(second)
        bank.tabulate(first, &table)
        total = matcher.total(table)
    return n_entries(first) + n_entries(second) - 2 * total


def optimal_pairs(x, y, bint ordered, PathDistance path_distance):
    """Map each paired path of ``x`` to its partner in ``y`` and the entries that they share."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x), second = from_coded(y)
    cdef OverlapTable table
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
            find_common(path_at(first, i), path_at(second, j), path_distance, common)
            pairs[i] = j, list(zip(common.first, common.second))
    return pairs


def fill_distances(
    Corpus X not None,
    Corpus Y not None,
    Py_ssize_t first_row,
    bint triangle,
    bint ordered,
    PathDistance path_distance,
    double[:, ::1] out,
    Meter meter not None,
):
    """Write the distances from ``X[first_row + i]`` to all of ``Y`` into ``out[i]``.

    With ``triangle``, ``X`` is ``Y`` and only one of each two mirrored cells is written: that
    whose row has fewer paths, since rows then compete less for columns. Several observations of
    ``Y`` share a bank, which fills its lanes.
    """
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef OverlapTable table
    cdef Paths chunk
    cdef Paths* x
    cdef Paths* y
    cdef Py_ssize_t i, j, k, start = 0, stop = 0, n = len(Y)
    if not 0 <= first_row <= len(X) - out.shape[0] or out.shape[1] != n or (
        triangle and len(X) != n
    ):
        raise ValueError("The output block does not match the observations.")
    counts = [n_paths(Y.observations[j]) for j in range(n)]
    cdef vector[Py_ssize_t] order = sorted(range(n), key=counts.__getitem__)
    cdef vector[Py_ssize_t] rank = vector[Py_ssize_t](n)
    cdef vector[int] sizes = vector[int](n)
    with nogil:
        for k in range(n):
            rank[order[k]] = k
            sizes[k] = n_entries(Y.observations[order[k]])
        while stop < n:
            clear(chunk)
            start = stop
            while stop < n and n_paths(chunk) < PATHS_IN_A_BANK and not (
                n_entries(chunk) > ENTRIES_IN_A_BANK and n_paths(chunk) % LANES == 0
            ):
                y = &Y.observations[order[stop]]
                for j in range(n_paths(y[0])):
                    append(chunk, path_at(y[0], j))
                stop += 1
            bank.load(chunk)
            for i in range(out.shape[0]):
                if triangle and rank[first_row + i] >= stop - 1:
                    continue
                x = &X.observations[first_row + i]
                bank.tabulate(x[0], &table)
                if table.n_rows == n_paths(Y.observations[order[start]]) == 1 and (
                    table.n_columns == stop - start
                ):
                    # With one path on each side there is nothing to match.
                    for k in range(max(start, rank[first_row + i] + 1 if triangle else 0), stop):
                        out[i, order[k]] = (
                            n_entries(x[0]) + sizes[k] - 2 * table.rows[0][k - start]
                        )
                    continue
                for k in range(start, stop):
                    y = &Y.observations[order[k]]
                    table.n_columns = n_paths(y[0])
                    if not triangle or k > rank[first_row + i]:
                        out[i, order[k]] = (
                            n_entries(x[0]) + n_entries(y[0]) - 2 * matcher.total(table)
                        )
                    table.offset += table.n_columns


def fill_path_distances(
    Corpus X not None,
    Corpus Y not None,
    Py_ssize_t first_row,
    bint triangle,
    PathDistance path_distance,
    int32_t[:, ::1] out,
    Meter meter not None,
):
    """Write the distances from path ``first_row + i`` of ``X[0]`` to the paths of ``Y[0]``.

    With ``triangle``, ``X`` is ``Y``, and ``out`` is the whole matrix. Half is then mirrored.
    """
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)

    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Paths chunk
    cdef Path text
    cdef vector[overlap_t] overlaps = vector[overlap_t](PATTERNS_AT_ONCE)
    cdef vector[int] lengths = vector[int](PATTERNS_AT_ONCE)
    cdef Py_ssize_t i, j, tile, start = 0, count, n_rows, at_once
    cdef int32_t* row
    triangle &= is_worth_mirroring(patterns)
    at_once = bank_size(patterns, triangle)
    with nogil:
        while start < out.shape[1]:
            count = min(at_once, out.shape[1] - start)
            clear(chunk)
            for j in range(count):
                append(chunk, path_at(patterns[0], start + j))
                lengths[j] = path_at(chunk, j).length
            bank.load(chunk)
            n_rows = start + count if triangle else out.shape[0]
            for i in range(n_rows):
                text = path_at(texts[0], first_row + i)
                bank.overlaps(text, overlaps.data())
                row = &out[i, start]
                for j in range(count):
                    row[j] = text.length + lengths[j] - 2 * overlaps[j]
            for tile in range((start + TILE - 1) // TILE if triangle else 0):
                for j in range(start, start + count):
                    for i in range(tile * TILE, min((tile + 1) * TILE, start)):
                        out[j, i] = out[i, j]
            start += count


def mirror(double[:, ::1] matrix):
    """Give each two mirrored cells their sum, in tiles that fit the cache."""
    cdef Py_ssize_t n = min(matrix.shape[0], matrix.shape[1]), a, b, i, j
    with nogil:
        for a in range((n + TILE - 1) // TILE):
            for b in range(a + 1):
                for i in range(a * TILE, min((a + 1) * TILE, n)):
                    for j in range(b * TILE, min((b + 1) * TILE, i)):
                        matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]
