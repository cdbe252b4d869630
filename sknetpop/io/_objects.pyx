"""Loops over a log's Python objects, which need the GIL."""

from cpython.dict cimport PyDict_GetItem
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

import numpy as np

cdef enum:
    SLOTS = 65521


cdef extern from "Python.h":
    bint PyObject_IS_GC(object)
    void PyObject_GC_UnTrack(void*)


def code_texts(list values):
    """Return each value's code and the distinct values, or None unless all are plain text.

    A parser gives equal cells the same object, so most are known by their address alone.
    """
    result = np.empty(len(values), dtype=np.int64)
    cdef int64_t[::1] codes = result
    cdef dict seen = {}
    cdef PyObject* found
    cdef Py_ssize_t row, slot
    cdef vector[size_t] addresses = vector[size_t](SLOTS)
    cdef vector[int64_t] known = vector[int64_t](SLOTS)
    for row, value in enumerate(values):
        slot = (<size_t><void*>value >> 4) % SLOTS
        if addresses[slot] == <size_t><void*>value:
            codes[row] = known[slot]
            continue
        if type(value) is not str:
            return None
        found = PyDict_GetItem(seen, value)
        if found == NULL:
            codes[row] = len(seen)
            seen[value] = codes[row]
        else:
            codes[row] = <object>found
        addresses[slot], known[slot] = <size_t><void*>value, codes[row]
    return result, list(seen)


def cut_tuples(
    list labels, const int64_t[:] codes, const int64_t[:] starts, const int64_t[:] stops
):
    """Return the labels of ``codes[start:stop]`` as a tuple, for each start and stop."""
    cdef list paths = []
    cdef Py_ssize_t j, k
    cdef bint may_cycle
    for j in range(starts.shape[0]):
        path, may_cycle = PyTuple_New(stops[j] - starts[j]), False
        for k in range(starts[j], stops[j]):
            label = labels[codes[k]]
            may_cycle |= PyObject_IS_GC(label)
            Py_INCREF(label)
            PyTuple_SET_ITEM(path, k - starts[j], label)
        # The garbage collector would find this out itself, but only by walking every path.
        if not may_cycle:
            PyObject_GC_UnTrack(<void*>path)
        paths.append(path)
    return paths
