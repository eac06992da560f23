"""The one way to compile a hot loop."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast, overload

import numba

from core.support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no value is infinite or NaN. Reassociation lets sums vectorise.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, inline: bool) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., Any] | None = None, /, *, inline: bool = False) -> Any:
    """`@kernel` compiles on first use, caches the result, and releases the GIL while it runs.

    Kernels cannot allocate, so callers pass every array in. That spares reference counts, which threads
    sharing an array would fight over. Kernels are serial and share a thread pool: numba's own parallel
    layer aborts the process when two Python threads enter it at once.

    `@kernel(inline=True)` is for a small helper: its body goes into each kernel that calls it, so that a
    loop around the call can still be vectorised.
    """
    if function is None:
        return partial(cast(Any, kernel), inline=inline)
    compiled = numba.njit(
        function, nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=inline, _nrt=False
    )
    # `_nrt` and `_cache` are private to numba, which is why pyproject.toml bounds its version.
    compiled._cache = KernelCache(function)
    return compiled
