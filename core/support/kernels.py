"""The one way to compile a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from core.support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no value is infinite or NaN. Reassociation lets sums vectorise.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile a function on first use, cache the result, and release the GIL while it runs.

    Kernels cannot allocate, so callers pass every array in. That spares reference counts, which threads
    sharing an array would fight over. Kernels are serial and share a thread pool: numba's own parallel
    layer aborts the process when two Python threads enter it at once.

    A kernel's body goes into each kernel that calls it. Otherwise a call would reach whichever copy of it had
    been loaded first, and copies round differently: a plan would depend on what the process had run before.
    """
    compiled = numba.njit(
        function, nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=True, _nrt=False
    )
    # `_nrt` and `_cache` are private to numba, which is why pyproject.toml bounds its version.
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)
