"""The one way to compile a hot loop."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that no value is infinite or NaN. Reassociation lets sums vectorise.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@cache
def cache_folder() -> Path:
    """A writable folder named after all the compiled source.

    numba only notices changes to a function's own file, not to the files of those it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("shotplan")
    return Path(root) / f"kernels-{digest.hexdigest()[:12]}"


def kernel(function: Function) -> Function:
    """`@kernel` compiles on first use, caches the result, and releases the GIL while it runs.

    Kernels cannot allocate, so callers pass every array in. That spares reference counts, which threads
    sharing an array would fight over. Kernels are serial and share a thread pool: numba's own parallel
    layer aborts the process when two Python threads enter it at once.
    """
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        compile_ = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", _nrt=False)
        return cast(Function, compile_(function))
    finally:
        numba.config.CACHE_DIR = usual_folder
