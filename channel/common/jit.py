"""The one set of numba options that every kernel uses."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral

from channel.common.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]

# Reordering and fused multiply-adds let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def jit(function: Function) -> Function:
    """Compile on first use, and cache on disk where any cache folder is writable."""
    if not COMPILED:
        return np.errstate(all="ignore")(function)  # compiled code overflows silently too
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # there is no folder to write to, or no source to read
        kernel._cache = KernelCache(function)  # noqa: SLF001 (numba's cache=True takes no key)
    return cast(Function, kernel)


def inner(function: Function, **options: Any) -> Function:
    """Compile a helper that only kernels may call, and that neither makes nor returns an array.

    With no entry from Python and no counting of references, it compiles and runs sooner.
    """
    if not COMPILED:
        return function
    options |= _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    helper: Any = numba.njit(**options)(function)
    template = helper.get_call_template
    # numba would compile it anew for each constant that it is passed.
    helper.get_call_template = lambda args, kws: template([*map(unliteral, args)], kws)
    return cast(Function, helper)


def inlined(function: Function) -> Function:
    """Be `inner`, for a body that must go into its caller's loop for that to vectorise."""
    return inner(function, forceinline=True)
