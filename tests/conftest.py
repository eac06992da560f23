import contextlib
import ctypes
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ.setdefault("QT_LOGGING_RULES", "qt.qpa.*=false")
if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
    vars(sys.modules["_winapi"]).pop("CopyFile2", None)  # Wine 8 lacks it, and `shutil` can do without


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Fills the caches once, so that the workers do not race to write them."""
    from core.demo.phantom import cached_demo
    from core.planning.warmup import compile_kernels

    cached_demo()
    compile_kernels()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Files that open windows share one worker, since two would fight over the display's focus."""
    with_windows = {item.path for item in items if "application" in item.fixturenames}
    for item in items:
        if item.path in with_windows:
            item.add_marker(pytest.mark.xdist_group("display"))


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Settings, autosaves and logs stay out of the user's own. Compiled kernels and the demo are shared."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("SHOTPLAN_HOME", str(home))
    return home


@pytest.fixture
def symlinks(tmp_path_factory):
    link = tmp_path_factory.mktemp("links") / "link"
    with contextlib.suppress(OSError):
        link.symlink_to("nowhere")
    if not link.is_symlink():
        pytest.skip("symbolic links cannot be made here; Windows needs its Developer Mode")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real cases in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def demo_folder():
    from core.demo.phantom import cached_demo

    return cached_demo()


@pytest.fixture(scope="session")
def demo(demo_folder):
    import core

    return core.open_case([demo_folder])


@pytest.fixture(scope="session")
def planned(demo):
    """The demo with a quick plan."""
    from dataclasses import replace

    import core

    prescription = replace(demo.prescription, effort="quick", max_shots=8)
    case = replace(demo, prescription=prescription.with_aim(demo.structure("Cochlea"), mean_gy=7.0))
    plan = core.make_plan(case.problem())
    return case.holding(plan.record), plan
