"""What the kernels that fill a block of distances between paths have in common."""

from sknetpop._core.flat cimport Corpus, Paths, n_entries, n_paths
from sknetpop.distances._lanes cimport LANES

cdef enum:
    # A bank of patterns stays in the cache. A smaller one wastes less beyond the diagonal.
    PATTERNS_AT_ONCE = 1024
    PATTERNS_IN_A_TRIANGLE = 64
    # With fewer paths than this, such banks would reach too far past the diagonal.
    MANY_PATHS = 512
    SHORT_PATH = 16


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
    if not 0 <= first_row <= n_paths(texts[0]) - n_rows or (
        n_columns != n_paths(patterns[0]) or triangle and n_rows != n_columns
    ):
        raise ValueError("The output block does not match the paths.")
    return 0


cdef inline bint is_worth_mirroring(Paths* patterns) noexcept:
    """For short paths, mirroring a cell costs more than computing it."""
    return n_entries(patterns[0]) > SHORT_PATH * <Py_ssize_t> n_paths(patterns[0])


cdef inline int bank_size(Paths* patterns, bint triangle) noexcept:
    if not triangle:
        return PATTERNS_AT_ONCE
    return PATTERNS_IN_A_TRIANGLE if n_paths(patterns[0]) >= MANY_PATHS else LANES
