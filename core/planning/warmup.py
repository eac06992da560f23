"""Compiling the kernels ahead of the first plan, in processes of their own.

Compiling holds the GIL and cannot be interrupted, so in the window's process it would stall the window
and defeat Cancel. A child process fills the cache on disk, and can simply be killed.
"""

import contextlib
import math
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.dose.machine import built_in_machine
from core.dose.shot import Shot
from core.dose.skin import Skin
from core.geometry import Grid
from core.model.options import Effort, Method
from core.model.plan import PlanRecord
from core.model.problem import Problem, Target
from core.planning.making import make_plan, refine_plan
from core.structures.contours import ContourStack
from core.structures.structure import Role, Structure
from core.support.kernels import cache_folder
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if

_PARTS = ("spheres", "dose")
_USUAL_SECONDS = 10.0


def _marker(part: str) -> Path:
    return cache_folder() / f"{part}-complete"


class WarmUp:
    """Starts compiling at once, unless the cache is already complete. Two children share the work."""

    def __init__(self) -> None:
        quiet, root = subprocess.DEVNULL, Path(__file__).parents[2]
        self._children = [
            subprocess.Popen([sys.executable, "-m", __name__, part], cwd=root, stdin=quiet, stdout=quiet)
            for part in _PARTS
            if not _marker(part).exists()
        ]

    def wait(self, progress: ProgressCallback, cancelled: CancelCheck) -> None:
        started = time.monotonic()
        while any(child.poll() is None for child in self._children):
            stop_if(cancelled)
            guess = 1 - math.exp((started - time.monotonic()) / _USUAL_SECONDS)
            progress(Progress(guess, "Compiling the planner (first run only)"))
            time.sleep(0.1)

    def stop(self) -> None:
        for child in self._children:
            child.kill()
            child.wait()


def compile_kernels(parts: Iterable[str] = _PARTS) -> None:
    """Plans a small cube in ways that between them call every kernel."""
    square = np.array([(0, 0), (5, 0), (5, 5), (0, 5)], float)
    region = ContourStack.from_rings([np.column_stack([square, np.full(4, z)]) for z in range(5)])
    skin = Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-80,) * 3, (80,) * 3, 20.0))
    target = Target(Structure(name="cube", role=Role.TARGET, region=region))
    problem = Problem(
        targets=(target,), machine=built_in_machine(192), skin=skin, max_shots=2, effort=Effort.QUICK
    )
    for part in parts:
        if part == "spheres":
            for method in (Method.ANNEAL, Method.HEURISTIC):
                make_plan(replace(problem, method=method))
        else:
            refine_plan(PlanRecord(problem=problem, shots=(Shot((2, 2, 2), 8, 5.0),)))
        with contextlib.suppress(OSError):  # numba then found some other place for its cache
            _marker(part).touch()


if __name__ == "__main__":
    compile_kernels(sys.argv[1:])
