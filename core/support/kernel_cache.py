"""Compiled kernels on disk, under names that change with any source that they could depend on.

numba's own cache notices changes to a function's file, but not to the constants and functions that it
imports. It also trusts its files, and its index is lost when two processes write at once. Here each
compiled function is one file with a checksum, and a file that cannot be read or written is only a miss.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from core.errors import InputError
from core.support.files import replacing

# Parsing the modules would add a tenth of a second to every start.
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) )?import (\([^)]*\)|.*)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("shotplan")) / "kernels"


def cache_is_writable() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        return False
    return True


def key_of_kernels_under(module: str) -> str:
    """Return a key that changes whenever a kernel that `module` can reach has to be compiled again."""
    with_kernels = [name for name in _with_imports(module) if "\n@kernel" in _source(name)]
    return _digest([_source(module), *map(_module_key, with_kernels)])


class KernelCache(NullCache):  # type: ignore[misc]
    """The disk cache that numba asks for a function's compiled code, one signature at a time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        # Taken now: by the time of the first call, an upgrade may have replaced the source.
        self._key = _module_key(function.__module__)
        self._can_be_kept = bool(_source(function.__module__)) and not function.__closure__

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own cache refreshes the context here. That takes 0.3 s, and only compiling needs it.
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        try:
            parts = pickle.loads(content)
        except (ImportError, AttributeError):  # an argument's class has moved
            return None
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._can_be_kept or result.library.has_dynamic_globals:
            return
        content = serialize.dumps(result._reduce())
        with contextlib.suppress(InputError), replacing(self._path(signature, result.codegen)) as draft:
            draft.write_bytes(hashlib.sha256(content).digest() + content)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        return cache_folder() / f"{self._name}-{_digest([self._key, str(signature), str(processor)])}"


@cache
def _module_key(module: str) -> str:
    tools = [sys.version, numba.__version__, llvmlite.__version__, str(numba.config.BOUNDSCHECK)]
    return _digest([*tools, *map(_source, _with_imports(module))])


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:20]


def _with_imports(module: str) -> list[str]:
    """List the module, and all of its own top package that it imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return sorted(found)


@cache
def _imports(module: str) -> frozenset[str]:
    path, top = _file(module), module.partition(".")[0]
    package = module if path and path.stem == "__init__" else module.rpartition(".")[0]
    names: list[str] = []
    for origin, listed in _IMPORT.findall("\n" + _source(module)):
        words = re.findall(r"[\w.]+", listed)
        if origin.startswith("."):
            origin = resolve_name(origin, package)
        names += [origin, *(f"{origin}.{word}" for word in words)] if origin else words
    return frozenset(name for name in names if name.partition(".")[0] == top and _file(name))


@cache
def _source(module: str) -> str:
    path = _file(module)
    return path.read_text(encoding="utf-8") if path else ""


def _file(module: str) -> Path | None:
    top, _, rest = module.partition(".")
    return _files_of_package(top).get(rest)


@cache
def _files_of_package(top: str) -> dict[str, Path]:
    """Return a package's source files, by their dotted names within it."""
    files = {}
    for root in getattr(sys.modules.get(top), "__path__", ()):
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = (name for name in subfolders if name != "__pycache__")
            parts = Path(folder).relative_to(root).parts
            for stem in (name.removesuffix(".py") for name in names if name.endswith(".py")):
                files[".".join(parts if stem == "__init__" else (*parts, stem))] = Path(folder, f"{stem}.py")
    return files
