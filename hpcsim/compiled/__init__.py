"""The means to write kernels: the compiler's cache, and explicit vector lanes.

Nothing is compiled with fast-math: a value must not depend on how the compiler arranged its loop.
"""

from collections.abc import Callable
from typing import Any

import numba

from hpcsim.compiled.cache import Kernel

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return Kernel(function, _OPTIONS)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and that is always inlined into its caller.

    It cannot make or return an array, since it skips the reference counts that would outweigh its work.
    """
    return numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function)
