"""The forward recursion of the pair hidden Markov model, one entry of the mode at a time.

Cell t of row k sums over the ways in which k entries of the mode give t entries of the copy. The
sum is divided by the weights that those t labels would have as fresh ones. On reversed paths the
same recursion gives the backward rows.
"""

from libc.math cimport exp, log

from sknetpop._core.flat cimport vertex_t
from sknetpop.consensus._law cimport Step

cdef enum:
    # A row has this many cells of zeros on each side, so that no loop tests for its ends.
    PADDING = 2
    # The label of position 0, which matches nothing.
    NO_LABEL = -2


cdef struct Position:
    # An entry of a copy. Its weight as a kept entry is kept[1] if the label is the mode's, and
    # else kept[0], which is 0 but for a gap. The lookup spares the inner loop a branch.
    vertex_t label
    double kept[2]
    double inserted


cdef struct Row:
    # cells[t] is valid from low - PADDING to high + PADDING.
    double* cells
    int low
    int high
    double log_scale


cdef inline double match(const Position* position, vertex_t label) noexcept nogil:
    return position.kept[position.label == label]


cdef inline Row place_row(double* room, int low, int high) noexcept nogil:
    cdef Row row
    row.cells, row.low, row.high, row.log_scale = room + PADDING - low, low, high, 0
    row.cells[low - 2] = row.cells[low - 1] = row.cells[high + 1] = row.cells[high + 2] = 0
    return row


cdef inline void open_row(Row* row, const Position* copy, double insert) noexcept nogil:
    """Fill the row before the first entry of the mode, which only insertions reach."""
    cdef int t
    row.cells[0] = 1
    for t in range(1, row.high + 1):
        row.cells[t] = row.cells[t - 1] * insert * copy[t].inserted


cdef inline double relative_scale(const Row* row, const Row* other) noexcept nogil:
    return 1 if row.log_scale == other.log_scale else exp(row.log_scale - other.log_scale)


cdef inline void advance(
    Row* row, const Row* old, const Row* older, const Position* copy, double insert, Step step,
    vertex_t previous, double swapped,
) noexcept nogil:
    """Take in one entry. ``swapped`` is the chance that it changes places with ``previous``.

    The row may start no earlier than ``old`` and end at most two cells later.
    """
    cdef double cell = 0, total = 0, matched = match(copy + row.low - 1, step.label), swap
    cdef int t
    swapped *= relative_scale(older, old)
    for t in range(row.low, row.high + 1):
        swap = swapped * matched * match(copy + t, previous) * older.cells[t - 2]
        matched = match(copy + t, step.label)
        cell = cell * (insert * copy[t].inserted) + (
            step.lost * old.cells[t] + swap
            + (step.replaced + step.kept * matched) * old.cells[t - 1]
        )
        row.cells[t] = cell
        total += cell
    row.log_scale = old.log_scale
    if total > 1e30 or 0 < total < 1e-30:
        row.log_scale += log(total)
        for t in range(row.low, row.high + 1):
            row.cells[t] /= total
