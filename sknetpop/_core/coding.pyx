"""Loops over the labels of paths, which are Python objects and so need the GIL."""

from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_GET_SIZE, PySequence_Fast_ITEMS
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

import numpy as np

cdef enum:
    # The size of the cache in ``code_paths``. It fits in the processor's fastest cache.
    N_CACHE_SLOTS = 1024
    # Python aligns objects to 16 bytes, so these low bits of an address carry no information.
    N_ALIGNMENT_BITS = 4


cdef inline bint is_list_or_tuple(value) noexcept:
    return type(value) is tuple or type(value) is list


def are_plain(paths, Py_ssize_t shortest, Py_ssize_t longest):
    """Tell whether all paths are lists or tuples within these lengths, and hold only int and str.

    Such paths are valid as they are, so validation can skip its slow check of each label.
    """
    cdef PyObject** items
    cdef Py_ssize_t k
    for path in paths:
        if not is_list_or_tuple(path) or not shortest <= PySequence_Fast_GET_SIZE(path) <= longest:
            return False
        items = PySequence_Fast_ITEMS(path)
        for k in range(PySequence_Fast_GET_SIZE(path)):
            if type(<object> items[k]) is not int and type(<object> items[k]) is not str:
                return False
    return True


def code_paths(list paths, dict codes, unknown):
    """Return the codes of all entries, and the offset at which each path starts.

    A label that ``codes`` lacks gets the code ``unknown``. If that is None, it gets the next free
    code instead, and is added to ``codes``.
    """
    # The tuples keep every label alive, so that no address can pass to another object.
    cdef list tuples = [path if type(path) is tuple else tuple(path) for path in paths]
    cdef int64_t[::1] offsets = np.zeros(len(tuples) + 1, dtype=np.int64)
    cdef Py_ssize_t j, k, slot
    for j, path in enumerate(tuples):
        offsets[j + 1] = offsets[j] + PySequence_Fast_GET_SIZE(path)
    cdef int32_t[::1] entries = np.empty(offsets[len(tuples)], dtype=np.int32)

    # Equal labels are often the same object, so a cache by address saves most look-ups in the dict.
    cdef PyObject* cached_labels[N_CACHE_SLOTS]
    cdef int32_t cached_codes[N_CACHE_SLOTS]
    cdef PyObject** items
    memset(cached_labels, 0, sizeof(cached_labels))
    for j, path in enumerate(tuples):
        items = PySequence_Fast_ITEMS(path)
        for k in range(PySequence_Fast_GET_SIZE(path)):
            slot = (<size_t> items[k] >> N_ALIGNMENT_BITS) % N_CACHE_SLOTS
            if cached_labels[slot] != items[k]:
                cached_labels[slot] = items[k]
                if unknown is None:
                    cached_codes[slot] = codes.setdefault(<object> items[k], len(codes))
                else:
                    cached_codes[slot] = codes.get(<object> items[k], unknown)
            entries[offsets[j] + k] = cached_codes[slot]
    return np.asarray(entries), np.asarray(offsets)
