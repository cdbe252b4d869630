"""The edit and matching distances under LCS or LSP, for one pair or for a block of a matrix.

A ``PathBank`` gives the table of overlaps between the paths of two observations, and a ``Matcher``
finds the best matching in it. ``_matching.pyx`` states how the distance follows from its total.
"""

from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Corpus, Paths, append, clear, from_coded, n_entries, n_paths, path_at,
)
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._observations._matching cimport Matcher
from sknetpop.distances._paths._blocks cimport MIRROR_TILE
from sknetpop.distances._paths._lanes cimport LANES
from sknetpop.distances._paths._overlap cimport (
    CommonEntries, OverlapTable, PathBank, PathDistance, find_common,
)

cdef enum:
    # Observations share a bank until it has this many paths, so that few of its lanes are empty.
    PATHS_IN_A_BANK = 256
    # A bank of long paths closes sooner, so that less of it lies beyond the diagonal.
    ENTRIES_IN_A_BANK = 2000


def observation_distance(x, y, bint ordered, PathDistance path_distance):
    """Return the edit or matching distance between two coded observations."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x)
    cdef Paths second = from_coded(y)
    cdef OverlapTable table
    cdef int total
    with nogil:
        bank.load(second)
        bank.tabulate(first, &table)
        total = matcher.total(table)
    return n_entries(first) + n_entries(second) - 2 * total


def optimal_pairs(x, y, bint ordered, PathDistance path_distance):
    """Map each pair (i, j) of a best matching to the positions that the two paths share."""
    cdef Meter meter = Meter()
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef Paths first = from_coded(x)
    cdef Paths second = from_coded(y)
    cdef OverlapTable table
    cdef CommonEntries common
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
            pairs[i, j] = list(zip(common.first, common.second))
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

    With ``triangle``, ``X`` is ``Y``, and only one of each two mirrored cells is written. It is
    the one whose row has fewer paths, since the Hungarian method is faster with fewer rows.
    """
    cdef Py_ssize_t n_columns = len(Y)
    rows_fit = 0 <= first_row <= len(X) - out.shape[0]
    if not rows_fit or out.shape[1] != n_columns or (triangle and len(X) != n_columns):
        raise ValueError("The output block does not match the observations.")

    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Matcher matcher = Matcher(ordered, meter)
    cdef OverlapTable table
    cdef Paths in_bank
    cdef Paths* x
    cdef bint has_single_paths
    cdef Py_ssize_t i, k, first_needed, start, stop = 0

    # The columns are visited by their number of paths. Column order[k] has the rank k.
    path_counts = [n_paths(Y.observations[k]) for k in range(n_columns)]
    cdef vector[Py_ssize_t] order = sorted(range(n_columns), key=path_counts.__getitem__)
    cdef vector[Py_ssize_t] rank = vector[Py_ssize_t](n_columns)
    cdef vector[int] sizes = vector[int](n_columns)
    with nogil:
        for k in range(n_columns):
            rank[order[k]] = k
            sizes[k] = n_entries(Y.observations[order[k]])
        while stop < n_columns:
            start = stop
            stop = gather_bank(Y, order, start, in_bank)
            bank.load(in_bank)
            has_single_paths = (
                n_paths(Y.observations[order[start]]) == 1 and n_paths(in_bank) == stop - start
            )
            for i in range(out.shape[0]):
                first_needed = max(start, rank[first_row + i] + 1) if triangle else start
                if first_needed >= stop:
                    continue
                x = &X.observations[first_row + i]
                bank.tabulate(x[0], &table)
                if has_single_paths and table.n_rows == 1:
                    # With one path on each side, there is nothing to match.
                    for k in range(first_needed, stop):
                        out[i, order[k]] = n_entries(x[0]) + sizes[k] - 2 * table.rows[0][k - start]
                    continue
                # Slide the table along the bank, over the paths of one observation at a time.
                for k in range(start, stop):
                    table.n_columns = n_paths(Y.observations[order[k]])
                    if k >= first_needed:
                        out[i, order[k]] = n_entries(x[0]) + sizes[k] - 2 * matcher.total(table)
                    table.offset += table.n_columns


cdef Py_ssize_t gather_bank(
    Corpus Y, vector[Py_ssize_t]& order, Py_ssize_t start, Paths& in_bank
) except -1 nogil:
    """Collect the paths of observations from the rank ``start`` on, and return the next rank."""
    cdef Py_ssize_t stop = start
    cdef Paths* observation
    cdef int j
    clear(in_bank)
    while stop < <Py_ssize_t> order.size() and n_paths(in_bank) < PATHS_IN_A_BANK:
        if n_entries(in_bank) > ENTRIES_IN_A_BANK and n_paths(in_bank) % LANES == 0:
            break
        observation = &Y.observations[order[stop]]
        for j in range(n_paths(observation[0])):
            append(in_bank, path_at(observation[0], j))
        stop += 1
    return stop


def add_transpose(double[:, ::1] matrix):
    """Give each two mirrored cells their sum, in place.

    This completes a symmetric matrix in which one cell of each two was left at 0.
    """
    cdef Py_ssize_t size = min(matrix.shape[0], matrix.shape[1])
    cdef Py_ssize_t row_tile, column_tile, top, left, i, j
    cdef double total
    with nogil:
        for row_tile in range((size + MIRROR_TILE - 1) // MIRROR_TILE):
            top = row_tile * MIRROR_TILE
            for column_tile in range(row_tile + 1):
                left = column_tile * MIRROR_TILE
                for i in range(top, min(top + MIRROR_TILE, size)):
                    for j in range(left, min(left + MIRROR_TILE, i)):
                        total = matrix[i, j] + matrix[j, i]
                        matrix[i, j] = total
                        matrix[j, i] = total
