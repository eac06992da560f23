"""Compiling the kernels ahead of the first plan, in a process of its own.

Compiling holds the GIL and cannot be interrupted, so in the window's process it would stall the window
and defeat Cancel. A child process fills the cache on disk, and can simply be killed.
"""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from core.dose.machine import built_in_machine
from core.dose.skin import Skin
from core.geometry import Grid
from core.jit import cache_folder
from core.options import Effort, Method
from core.planning import make_plan
from core.problem import Problem, Target
from core.structures.contours import ContourStack
from core.structures.structure import Role, Structure
from core.work import CancelCheck, Progress, ProgressCallback, stop_if


def is_warm() -> bool:
    return (cache_folder() / "complete").exists()


class WarmUp:
    """Starts compiling at once, unless the cache is already complete."""

    def __init__(self) -> None:
        command = [sys.executable, "-m", __name__]
        quiet = subprocess.DEVNULL
        root = Path(__file__).parent.parent
        self._child = None if is_warm() else subprocess.Popen(command, cwd=root, stdin=quiet, stdout=quiet)

    def wait(self, progress: ProgressCallback, cancelled: CancelCheck) -> None:
        if self._child and self._child.poll() is None:
            progress(Progress(0.0, "Compiling the planner (first run only)"))
            while self._child.poll() is None:
                stop_if(cancelled)
                time.sleep(0.05)

    def stop(self) -> None:
        if self._child:
            self._child.kill()
            self._child.wait()


def compile_kernels() -> None:
    """Plans a small cube by every method, which calls every kernel."""
    square = np.array([(0, 0), (5, 0), (5, 5), (0, 5)], float)
    region = ContourStack.from_rings([np.column_stack([square, np.full(4, z)]) for z in range(5)])
    target = Target(Structure(name="cube", role=Role.TARGET, region=region))
    skin = Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-80,) * 3, (80,) * 3, 20.0))
    for method in Method:
        machine = built_in_machine(192 if method is Method.DOSE else 201)  # sectors start from whole shots
        make_plan(
            Problem(
                targets=(target,), method=method, machine=machine, skin=skin, max_shots=2, effort=Effort.QUICK
            )
        )
    with contextlib.suppress(OSError):  # numba then found some other place for its cache
        (cache_folder() / "complete").touch()


if __name__ == "__main__":
    compile_kernels()
