"""Build the Cython kernels. Set SKNETPOP_BOUNDSCHECK=1 for a build that checks every index."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SKNETPOP_BOUNDSCHECK") == "1"
JOBS = min(os.cpu_count() or 1, 8)

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}

# Fused multiply-adds would make one seed give different draws on different processors.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-std=c++17", "-ffp-contract=off"]
# Cython's checks cover memoryviews. These macros extend them to the C++ containers.
CHECKS = [("_GLIBCXX_ASSERTIONS", "1"), ("_LIBCPP_HARDENING_MODE", "_LIBCPP_HARDENING_MODE_FAST")]

# NumPy ships its random distributions as static libraries, for extensions to link.
NUMPY_LIBRARIES = {
    "npyrandom": Path(np.__file__).parent / "random" / "lib",
    "npymath": Path(np.get_include()).parent / "lib",
}

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        language="c++",
        include_dirs=[np.get_include(), "sknetpop"],
        depends=[header.as_posix() for header in Path("sknetpop").rglob("*.h")],
        libraries=list(NUMPY_LIBRARIES),
        library_dirs=list(map(str, NUMPY_LIBRARIES.values())),
        extra_compile_args=FLAGS,
        define_macros=CHECKS if CHECKED else [],
    )
    for source in sorted(Path("sknetpop").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=DIRECTIVES,
        build_dir="build/checked" if CHECKED else "build/generated",
    ),
    options={"build_ext": {"parallel": JOBS}},
)
