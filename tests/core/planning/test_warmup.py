import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import core
from core.planning.warmup import WarmUp, compile_kernels

ROOT = Path(core.__file__).parents[1]


def kernels():
    for path in ROOT.glob("core/**/*.py"):
        if "\n@kernel" in path.read_text("utf-8"):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            yield from (each for each in vars(module).values() if isinstance(each, Dispatcher))


def names_within(function):
    """A kernel that is loaded from the cache brings along those that it calls."""
    called = (function.py_func.__globals__.get(name) for name in function.py_func.__code__.co_names)
    inner = (names_within(each) for each in called if isinstance(each, Dispatcher) and each is not function)
    return {f"{function.__module__}.{function.__name__}"}.union(*inner)


def unreached():
    compile_kernels()
    every = set(kernels())
    assert len(every) > 20
    reached = set().union(*(names_within(each) for each in every if each.overloads))
    return sorted(set().union(*map(names_within, every)) - reached)


def test_the_warm_up_calls_every_kernel_and_is_then_not_repeated(monkeypatch):
    """In a process of its own, in which no other test has called any."""
    program = "from tests.core.planning.test_warmup import unreached; print(unreached())"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).strip() == "[]"
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("It compiles again."))
    WarmUp()


def test_no_process_compiles_for_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    started = []
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: started.append(command))
    WarmUp()
    assert started == []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "folder"))
    WarmUp()
    assert len(started) == 2
