cpdef enum:
    # The code of a missing entry. Kernels take it from flat.pxd, and Python from encoding.py.
    GAP = -1
