"""Recognising that memory has run out, which each library reports in its own way."""

import errno

OUT_OF_MEMORY = "There is not enough memory for this. Close other programs, or use a smaller series."

# From Python's threads, the system's loader of libraries, C++ and ITK.
_SIGNS = (
    "can't start new thread",
    "failed to map segment",
    "cannot allocate memory",
    "bad_alloc",
    "bad allocation",
    "failed to allocate memory",
)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether this error, or one that it was raised from, says that memory has run out."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    from_library = isinstance(error, RuntimeError | ImportError | OSError)
    has_sign = from_library and any(sign in str(error).lower() for sign in _SIGNS)
    return has_sign or is_out_of_memory(error.__cause__)
