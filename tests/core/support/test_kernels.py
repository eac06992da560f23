"""The cache of compiled kernels, tried on a small package that is imported afresh each time."""

import importlib
import shutil
import sys

import pytest

from core.support import kernel_cache

SOURCES = {
    "__init__": "",
    "base": "FACTOR = 2\n",
    "middle": "from . import (\n    base,\n)\nFACTOR = base.FACTOR\n",
    "unrelated": "OTHER = 1\n",
    "hot": """from core.support.kernels import kernel
from toy.middle import FACTOR

@kernel
def scaled(x):
    return FACTOR * x

@kernel
def total(x):
    return scaled(x) + 1
""",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    for remembered in vars(kernel_cache).values():
        getattr(remembered, "cache_clear", lambda: None)()
    importlib.invalidate_caches()


def run():
    """The result, and whether it had to be compiled."""
    forget()
    total = importlib.import_module("toy.hot").total
    return total(10), bool(total.stats.cache_misses)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    folder = tmp_path / "first/toy"
    folder.mkdir(parents=True)
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    yield folder
    forget()


def test_a_constant_two_imports_away_is_never_stale(toy):
    assert [run(), run()] == [(21, True), (21, False)]
    (toy / "unrelated.py").write_text("OTHER = 2\n")
    assert run() == (21, False)
    (toy / "base.py").write_text("FACTOR = 3\n")
    assert run() == (31, True)


def test_another_numba_compiles_again(toy, monkeypatch):
    run()
    monkeypatch.setattr(kernel_cache.numba, "__version__", "0.0")
    assert run() == (21, True)


def test_a_second_installation_finds_the_first_ones_kernels(toy, tmp_path, monkeypatch):
    run()
    shutil.move(toy.parent, tmp_path / "second")
    monkeypatch.syspath_prepend(tmp_path / "second")
    assert run() == (21, False)


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[:-50], lambda b: b[:900] + bytes(512) + b[1412:]]
)
def test_a_damaged_file_is_replaced(toy, damage):
    run()
    for path in kernel_cache.cache_folder().iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, True), (21, False)]


def test_a_cache_that_cannot_be_written_only_costs_time(toy, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert (run(), kernel_cache.cache_is_writable()) == ((21, True), False)
