"""The two decorators that compile kernels."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_SOURCES = sorted(path for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem != "twins")
FINGERPRINT = zlib.crc32(b"".join(path.read_text("utf-8").encode() for path in _SOURCES))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache it on disk."""
    # Numba's cache watches only the function's own file; this name changes with all of them.
    function.__qualname__ += f"_{FINGERPRINT:08x}"
    return numba.njit(cache=True, error_model="numpy", fastmath={"contract"})(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece that only kernels call."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True)(function)
