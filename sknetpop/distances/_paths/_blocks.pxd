"""What the kernels that fill a block of distances between paths have in common.

Each kernel takes the texts in ``X[0]`` and the patterns in ``Y[0]``. It writes the distance from
text ``first_row + i`` to pattern ``j`` into ``out[i, j]``, for one bank of patterns at a time. With
``triangle``, ``X`` is ``Y`` and ``out`` is the whole matrix, so half of it can be mirrored.
"""

from libc.stdint cimport int32_t

from sknetpop._core.flat cimport Corpus, Paths, n_entries, n_paths
from sknetpop.distances._paths._lanes cimport LANES

cdef enum:
    # A bank of this many patterns stays in the cache.
    PATTERNS_IN_A_BANK = 1024
    # In a triangle, the cells of a bank that lie beyond the diagonal are wasted. So the banks are
    # smaller there, and smaller still unless there are many paths.
    PATTERNS_IN_A_TRIANGLE_BANK = 64
    MANY_PATHS = 512
    # Up to this mean length of a path, mirroring a cell costs more than computing it.
    SHORT_PATH = 16
    # Cells are mirrored in tiles of this many rows, which stay in the cache.
    MIRROR_TILE = 32

ctypedef fused distance_t:
    int32_t
    double


cdef inline Paths* only_item(Corpus corpus) except NULL:
    if len(corpus) != 1:
        raise ValueError("Each corpus must hold one list of paths.")
    return &corpus.observations[0]


cdef inline int check_block(
    Paths* texts,
    Paths* patterns,
    Py_ssize_t first_row,
    Py_ssize_t n_rows,
    Py_ssize_t n_columns,
    bint triangle,
) except -1:
    cdef bint rows_fit = 0 <= first_row <= n_paths(texts[0]) - n_rows
    cdef bint columns_fit = n_columns == n_paths(patterns[0])
    if not rows_fit or not columns_fit or (triangle and n_rows != n_columns):
        raise ValueError("The output block does not match the paths.")
    return 0


cdef inline bint is_worth_mirroring(Paths* patterns) noexcept:
    return n_entries(patterns[0]) > SHORT_PATH * <Py_ssize_t> n_paths(patterns[0])


cdef inline int bank_size(Paths* patterns, bint triangle) noexcept:
    """Return the number of patterns to compare at once."""
    if not triangle:
        return PATTERNS_IN_A_BANK
    if n_paths(patterns[0]) >= MANY_PATHS:
        return PATTERNS_IN_A_TRIANGLE_BANK
    return LANES


cdef inline void mirror_columns(
    distance_t* matrix, Py_ssize_t size, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Copy the columns from ``start`` to ``stop``, above row ``start``, across the diagonal."""
    cdef Py_ssize_t tile, i, j
    for tile in range((start + MIRROR_TILE - 1) // MIRROR_TILE):
        for j in range(start, stop):
            for i in range(tile * MIRROR_TILE, min((tile + 1) * MIRROR_TILE, start)):
                matrix[j * size + i] = matrix[i * size + j]


cdef inline double subtract_savings(double cost, double saved) noexcept nogil:
    """Return ``cost - saved``, or exactly 0 if they differ only by rounding.

    Equal items then have the distance 0, in whatever order their costs were summed.
    """
    return cost - saved if cost - saved > 1e-12 * cost else 0
