cdef enum PathDistance:
    # The values are those of the class of this name in _geometry.py.
    LCS = 0
    LSP = 1
