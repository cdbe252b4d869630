"""The optional libraries, which are imported only when a model needs them."""

import importlib
from types import ModuleType
from typing import Any


def load(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"sknetpop.epidemic needs {error.name}, from the extra sknetpop[epidemic]. In a "
            'checkout of sknetpop, install it with: pip install ".[epidemic]"'
        ) from error


def double_precision() -> Any:
    """Return a context for 64-bit JAX, which affects only the thread that enters it."""
    load("numpyro")
    load("formulaic")
    return load("jax").enable_x64(True)
