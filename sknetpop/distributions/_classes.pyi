# This module has only C functions, declared in its .pxd file.
