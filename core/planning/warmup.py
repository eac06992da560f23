"""Compiling the kernels ahead of the first plan, in processes of their own.

Compiling holds the GIL and cannot be interrupted, so in the window's process it would stall the window
and defeat Cancel. A child process fills the cache on disk, and can simply be killed.
"""

import contextlib
import math
import os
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
from core.model.plan import PlanRecord
from core.model.problem import Avoid, Problem, Target
from core.model.settings import Effort, Method, SearchSettings
from core.planning.planner import make_plan, refine_plan
from core.structures.contours import ContourStack
from core.structures.structure import Role, Structure
from core.support.kernel_cache import cache_folder, cache_is_writable, key_of_kernels_under
from core.support.system import NO_CONSOLE
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if

_COMMAND = f"import sys, {__name__} as warmup; warmup.compile_kernels(sys.argv[1:])"
_PARTS = ("round", "sectors")
_USUAL_SECONDS = 15.0


def _marker(part: str) -> Path:
    return cache_folder() / f"complete-{part}-{key_of_kernels_under(__name__)}"


class WarmUp:
    """Starts compiling at once, unless the cache is complete or cannot be written."""

    def __init__(self) -> None:
        quiet, root = subprocess.DEVNULL, Path(__file__).parents[2]
        self._children = [
            subprocess.Popen(
                [sys.executable, "-c", _COMMAND, part],
                cwd=root,
                stdin=quiet,
                stdout=quiet,
                creationflags=NO_CONSOLE,
            )
            for part in _PARTS
            if not os.path.exists(_marker(part)) and cache_is_writable()  # noqa: PTH110 (never raises)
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
    """Plans small cubes in ways that between them call every kernel."""
    first, second = (Target(_cube(f"target at {x_mm}", Role.TARGET, x_mm)) for x_mm in (0, -20))
    problem = Problem(
        targets=(first,),
        avoid=(Avoid(_cube("nerve", Role.CRITICAL, 7), max_gy=6.0, mean_gy=3.0),),
        skin=Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-80,) * 3, (80,) * 3, 20.0)),
        search=SearchSettings(max_shots=2, effort=Effort.QUICK),
    )
    for part in parts:
        if part == "round":
            refine_plan(make_plan(problem), keep_positions=True)
            for method in (Method.ANNEAL, Method.HEURISTIC):
                make_plan(problem.with_settings(method=method))
        else:
            # A start with mixed sectors needs none of the kernels that the other part is compiling meanwhile.
            on_unit = problem.with_settings(machine=built_in_machine(192))
            mixed = Shot((2, 2, 2), 8, 5.0).with_sectors([4, 8] * 4)
            refine_plan(PlanRecord(problem=on_unit, shots=(mixed,)))
            make_plan(replace(on_unit, targets=(first, second)))
        with contextlib.suppress(OSError):
            _marker(part).touch()


def _cube(name: str, role: Role, x_mm: float) -> Structure:
    square = np.array([(0, 0), (5, 0), (5, 5), (0, 5)], float) + np.array([x_mm, 0])
    rings = [np.column_stack([square, np.full(4, z_mm)]) for z_mm in range(5)]
    return Structure(name=name, role=role, region=ContourStack.from_rings(rings))
