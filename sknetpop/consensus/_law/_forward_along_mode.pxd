"""The forward recursion of the pair hidden Markov model, one entry of the mode at a time.

Cell t of row k sums over the ways in which k entries of the mode give t entries of the copy:

    F[k, t] = insert * F[k, t - 1] + lost * F[k - 1, t]
              + (replaced + kept * match) * F[k - 1, t - 1] + swapped * matches * F[k - 2, t - 2]

The sum is divided by the chances that those t labels would have as fresh ones. A replacement then
needs no factor for its label, and a match has the inverse of that chance. On reversed paths the
same recursion gives the backward rows.

The sampler uses this form because it edits the mode entry by entry. It lets a gap match any label,
which is not exact. ``_forward_along_copy.pyx`` is, and serves for predictions.
"""

from libc.math cimport exp, log

from sknetpop._core.flat cimport vertex_t
from sknetpop.consensus._law._parameters cimport EntryFates

cdef enum:
    # A row or a column has this many cells of zeros on each side, so that no loop tests for ends.
    PADDING = 2
    # The label of a position beyond the ends of a path, which matches nothing.
    NO_LABEL = -2


cdef struct Emission:
    # An entry of a copy, with the weights of the ways in which it can arise.
    vertex_t label
    # As a kept entry it has the weight kept[1] if its label is the mode's, and else kept[0], which
    # is 0 except for a gap. Looking the weight up spares the inner loop a branch.
    double kept[2]
    double inserted


cdef struct ForwardRow:
    # cells[t] is valid from low - PADDING to high + PADDING. Its true value is exp(log_scale) times
    # as large.
    double* cells
    int low
    int high
    double log_scale


cdef inline double match(const Emission* entry, vertex_t label) noexcept nogil:
    return entry.kept[entry.label == label]


cdef inline ForwardRow place_row(double* memory, int low, int high) noexcept nogil:
    """Lay out a row in ``memory``, and set its padding to 0."""
    cdef ForwardRow row = ForwardRow(memory + PADDING - low, low, high, 0)
    cdef int k
    for k in range(1, PADDING + 1):
        row.cells[low - k] = 0
        row.cells[high + k] = 0
    return row


cdef inline void fill_first_row(
    ForwardRow* row, const Emission* copy, double insert
) noexcept nogil:
    """Fill the row before the first entry of the mode, which only insertions reach."""
    cdef int t
    row.cells[0] = 1
    for t in range(1, row.high + 1):
        row.cells[t] = row.cells[t - 1] * insert * copy[t].inserted


cdef inline double relative_scale(const ForwardRow* row, const ForwardRow* other) noexcept nogil:
    """Return the factor that puts the cells of ``row`` on the scale of ``other``."""
    if row.log_scale == other.log_scale:
        return 1
    return exp(row.log_scale - other.log_scale)


cdef inline void fill_next_row(
    ForwardRow* row, const ForwardRow* old, const ForwardRow* older, const Emission* copy,
    double insert, EntryFates fates, vertex_t previous_label, double swapped,
) noexcept nogil:
    """Take in one entry. ``swapped`` is the chance that it changes places with the previous one.

    The row may start no earlier than ``old``, and end at most two cells later.
    """
    cdef double matched = match(copy + row.low - 1, fates.label)
    cdef double cell = 0, total = 0, by_swap
    cdef int t
    swapped *= relative_scale(older, old)
    for t in range(row.low, row.high + 1):
        by_swap = swapped * matched * match(copy + t, previous_label) * older.cells[t - 2]
        matched = match(copy + t, fates.label)
        cell = cell * (insert * copy[t].inserted) + (
            fates.lost * old.cells[t] + by_swap
            + (fates.replaced + fates.kept * matched) * old.cells[t - 1]
        )
        row.cells[t] = cell
        total += cell

    # Rescaling costs a logarithm, so it waits until the cells are far from 1.
    row.log_scale = old.log_scale
    if total > 1e30 or 0 < total < 1e-30:
        row.log_scale += log(total)
        for t in range(row.low, row.high + 1):
            row.cells[t] /= total
