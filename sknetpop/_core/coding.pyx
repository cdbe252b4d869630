"""Loops over the labels of paths, which are Python objects and so need the GIL."""

from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_GET_SIZE, PySequence_Fast_ITEMS
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

import numpy as np

cdef enum:
    SLOTS = 1024


cdef inline bint is_list_or_tuple(value) noexcept:
    return type(value) is tuple or type(value) is list


def are_plain(paths, Py_ssize_t shortest, Py_ssize_t longest):
    """Tell whether all paths are lists or tuples of such lengths, that hold only int and str."""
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
    """Return the codes of all entries, and the offsets of the paths.

    A new label gets ``unknown``, or if that is None, the next code, which is added to ``codes``.
    Equal labels are often one object, and are then known by their address alone.
    """
    cdef list held = [path if type(path) is tuple else tuple(path) for path in paths]
    cdef int64_t[::1] offsets = np.zeros(len(held) + 1, dtype=np.int64)
    cdef Py_ssize_t j, k, slot
    for j, path in enumerate(held):
        offsets[j + 1] = offsets[j] + PySequence_Fast_GET_SIZE(path)
    cdef int32_t[::1] entries = np.empty(offsets[len(held)], dtype=np.int32)
    cdef PyObject* addresses[SLOTS]
    cdef int32_t known[SLOTS]
    cdef PyObject** items
    memset(addresses, 0, sizeof(addresses))
    for j, path in enumerate(held):
        items = PySequence_Fast_ITEMS(path)
        for k in range(PySequence_Fast_GET_SIZE(path)):
            slot = (<size_t> items[k] >> 4) % SLOTS
            if addresses[slot] != items[k]:
                addresses[slot] = items[k]
                if unknown is None:
                    known[slot] = codes.setdefault(<object> items[k], len(codes))
                else:
                    known[slot] = codes.get(<object> items[k], unknown)
            entries[offsets[j] + k] = known[slot]
    return np.asarray(entries), np.asarray(offsets)
