"""Build the Cython kernels. doc/contributing.rst describes the switches and the rebuild."""

import hashlib
import json
import os
import shutil
import sys
import sysconfig
from pathlib import Path

import Cython
import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKNETPOP_BOUNDSCHECK") == "1"
# Beyond this many jobs the longest module sets the time, and each job needs about 400 MB.
JOBS = min(os.cpu_count() or 1, 8)
# Cython writes its support code once, into this module, and every kernel imports it from there.
SUPPORT = "sknetpop._core.cython_support"

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}

WINDOWS = sys.platform == "win32"
# Fused multiply-adds would make one seed give different draws on different processors.
FLAGS = ["/O2", "/std:c++17"] if WINDOWS else ["-O3", "-g0", "-std=c++17", "-ffp-contract=off"]
# No inner loop calls the support module, so it is optimised lightly.
SUPPORT_FLAGS = [] if WINDOWS else ["-O1", "-g0"]
# Cython's checks cover memoryviews. These macros extend them to the C++ containers.
CHECKS = [("_GLIBCXX_ASSERTIONS", "1"), ("_LIBCPP_HARDENING_MODE", "_LIBCPP_HARDENING_MODE_FAST")]
MACROS = CHECKS if CHECKED else []

# NumPy ships its random distributions as static libraries, for extensions to link.
NUMPY_LIBRARIES = {
    "npyrandom": Path(np.__file__).parent / "random" / "lib",
    "npymath": Path(np.get_include()).parent / "lib",
}

# The environment variables that change what the compiler produces.
VARIABLES = ["CC", "CXX", "CFLAGS", "CPPFLAGS", "CXXFLAGS", "LDFLAGS", "ARCHFLAGS"]
# Nearly every module starts with these headers, and parsing them is a quarter of its compile time.
COMMON_HEADERS = ["Python.h", "algorithm", "cmath", "ios", "stdexcept", "string", "vector"]


def extension(name, source):
    return Extension(
        name,
        [source],
        language="c++",
        include_dirs=[np.get_include(), "sknetpop"],
        libraries=list(NUMPY_LIBRARIES),
        library_dirs=list(map(str, NUMPY_LIBRARIES.values())),
        extra_compile_args=list(FLAGS),
        define_macros=MACROS,
    )


def digest(text):
    return hashlib.sha256(text).hexdigest()[:16]


def digests(files):
    return {name: digest(Path(name).read_bytes()) for name in files if Path(name).exists()}


def sources_of(generated):
    """List the package's own files that went into a C++ file, from Cython's record of them."""
    listed = Path(f"{generated}.dep").read_text().split(":", 1)[1].splitlines()
    names = {Path(line.strip(" \\")).as_posix() for line in listed}
    code = generated.read_text(encoding="utf-8")
    names |= {x.as_posix() for x in Path("sknetpop").rglob("*.h") if f'{x.name}"' in code}
    return sorted(name for name in names if name.startswith("sknetpop/"))


class BuildChanged(build_ext):
    """Compile only the modules whose sources have changed, and keep the results in ``build``.

    Changes are found from the contents of the files. Their times would not do, because pip builds
    in a new folder with a new copy of Cython and NumPy on every install.
    """

    def build_extensions(self):
        tools = [Cython.__version__, np.__version__, sys.version, sysconfig.get_platform()]
        commands = [getattr(self.compiler, x, None) for x in ("compiler_so", "linker_so")]
        variables = [os.environ.get(name) for name in VARIABLES]
        settings = repr([tools, commands, variables]).encode() + Path(__file__).read_bytes()
        self.store = Path("build", "kernels", digest(settings + bytes([CHECKED])))
        self.store.mkdir(parents=True, exist_ok=True)

        stale = [module for module in self.extensions if not self.is_current(module)]
        self.generated = self.translate(stale) if stale else {}
        # A build for two architectures at once, as macOS allows, cannot precompile headers.
        if len(stale) > JOBS and sys.platform == "linux":
            self.precompile_headers(stale)
        self.parallel, self.force = self.parallel or JOBS, True
        # The largest modules go first, so that no core idles while the last one compiles.
        self.extensions.sort(key=self.work, reverse=True)
        super().build_extensions()

    def is_current(self, module):
        record = self.store / f"{module.name}.json"
        if not record.exists():
            return False
        sources = json.loads(record.read_text())
        # Cython reads a .pxd of the module's own name unasked, and that file may be new.
        own_declarations = Path(module.sources[0]).with_suffix(".pxd").as_posix()
        if module.name != SUPPORT and Path(own_declarations).exists():
            sources.setdefault(own_declarations, None)
        return digests(sources) == sources

    def translate(self, modules):
        """Turn Cython into C++, and return the new file of each module."""
        support = Extension(SUPPORT, ["cython_support.c"])
        translated = cythonize(
            [support if module.name == SUPPORT else module for module in modules],
            compiler_directives=DIRECTIVES,
            build_dir=str(self.store),
            shared_utility_qualified_name=SUPPORT,
            nthreads=JOBS if len(modules) > 1 and sys.platform == "linux" else 0,
            depfile=True,
            force=True,
            quiet=True,
        )
        return {module.name: Path(module.sources[0]) for module in translated}

    def precompile_headers(self, modules):
        header = self.store / "common.h"
        lines = ["#define PY_SSIZE_T_CLEAN", *(f"#include <{name}>" for name in COMMON_HEADERS)]
        header.write_text("\n".join(lines) + "\n")
        stub = header.with_suffix(".cpp")
        shutil.copy(header, stub)
        (made,) = self.compiler.compile(
            [str(stub)],
            output_dir=self.build_temp,
            macros=MACROS,
            extra_preargs=["-x", "c++-header"],
            extra_postargs=FLAGS,
        )
        shutil.move(made, f"{header}.gch")
        for module in modules:
            if module.name != SUPPORT:
                module.extra_compile_args = [*FLAGS, "-include", str(header)]

    def work(self, module):
        generated = self.generated.get(module.name)
        return generated.stat().st_size if generated else 0

    def build_extension(self, module):
        target = Path(self.get_ext_fullpath(module.name))
        kept = self.store / f"{module.name}.built"
        if module.name not in self.generated:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, target)
            return
        generated = self.generated[module.name]
        sources = {} if module.name == SUPPORT else digests(sources_of(generated))
        listed, module.sources = module.sources, [generated.as_posix()]
        super().build_extension(module)
        module.sources = listed
        record = kept.with_suffix(".json")
        record.unlink(missing_ok=True)
        shutil.copy(target, kept)
        record.write_text(json.dumps(sources))


KERNELS = [
    extension(".".join(source.with_suffix("").parts), source.as_posix())
    for source in sorted(Path("sknetpop").rglob("*.pyx"))
]

setup(
    # The source of the support module is generated, so this file stands in for it in the sdist.
    ext_modules=[*KERNELS, Extension(SUPPORT, ["setup.py"], extra_compile_args=SUPPORT_FLAGS)],
    cmdclass={"build_ext": BuildChanged},
)
