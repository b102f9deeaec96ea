"""How numba compiles a function. Import this only when needed."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def part(function: Function) -> Function:
    """A function that only compiled code calls."""
    compiled: Any = numba.njit(error_model="numpy", no_cpython_wrapper=True)(function)
    return compiled  # type: ignore[no-any-return]


def entry(function: Function) -> Function:
    """A function that Python calls. It is cached on disk, and lets other threads run."""
    try:
        compiled: Any = numba.njit(error_model="numpy", nogil=True, cache=True)(function)
    except RuntimeError:  # there is no writable folder for the cache
        compiled = numba.njit(error_model="numpy", nogil=True)(function)
    return compiled  # type: ignore[no-any-return]


def leaf(function: Function) -> Function:
    """A `part` that makes no arrays, and so need not count references to them."""
    compiled: Any = numba.njit(error_model="numpy", no_cpython_wrapper=True, _nrt=False)(function)
    return compiled  # type: ignore[no-any-return]
