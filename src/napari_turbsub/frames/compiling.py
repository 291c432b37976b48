"""Compiling kernels, so that numba's cache on disk can never serve outdated code.

numba drops a kernel's machine code only when the kernel's own file changes. Yet that code also
holds the kernels that it calls and the constants that it reads, wherever they were written.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.extending import intrinsic, is_jitted

_PACKAGE = __name__.partition(".")[0]
# Not the whole of fastmath, which would assume that NaN never occurs.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where that can be done.

    Its name there carries a digest of all that its module has imported.
    """
    borrowed = b"".join([_source(__file__), *_borrowed(function.__globals__)])
    function.__qualname__ += f"_{sha256(borrowed).hexdigest()[:8]}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder to write to, as in a read-only install
        return njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of one kernel in the same file. As a kernel of its own it would be compiled twice."""
    return njit(inline="always", **_OPTIONS)(function)


def _borrowed(names: Mapping[str, Any]) -> Iterator[bytes]:
    """Of a module's constants, its kernels, and the modules of ours that it names."""
    for name, value in names.items():
        if _is_constant(value):
            yield f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}".encode()
        elif is_jitted(value):  # its name covers what it has borrowed in turn
            yield value.__qualname__.encode() + _source(value.py_func.__code__.co_filename)
        elif (source := _intrinsic_source(value)) is not None:
            yield _source(source)
        elif isinstance(value, ModuleType) and value.__name__.startswith(f"{_PACKAGE}."):
            yield from _borrowed(vars(value))


def _intrinsic_source(value: object) -> str | None:
    is_intrinsic = type(value).__module__ == intrinsic.__module__ and hasattr(value, "__wrapped__")
    return value.__wrapped__.__code__.co_filename if is_intrinsic else None  # type: ignore[attr-defined]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | np.generic | np.ndarray)


@cache
def _source(file: str) -> bytes:
    """A frozen application has no sources, and they cannot change."""
    return sha256(Path(file).read_bytes()).digest() if Path(file).is_file() else b""
