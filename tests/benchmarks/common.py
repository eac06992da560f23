"""What the benchmarks share: finding cases, scoring them from outside, and printing tables."""

import argparse
import json
import platform
import statistics
import subprocess
import sys
import time
from pathlib import Path

import core
from core.support.work import thread_count


def parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("paths", nargs="+", type=Path, help="structure sets, or folders of them")
    parser.add_argument("--target", default="TV")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scorer", type=Path, help="a score_plan.py, whose figures then replace our own")
    return parser


def structure_sets(paths):
    return [file for path in paths for file in (sorted(path.glob("*.dcm")) if path.is_dir() else [path])]


def score(scorer, structure_set, target, *arguments):
    command = [sys.executable, scorer, structure_set, "--target", target, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def timed_plan(problem, seed):
    """The plan, and each step with the seconds after which it was reported."""
    steps, started = [], time.perf_counter()

    def note(progress):
        if progress.step and (not steps or progress.step != steps[-1][0]):
            steps.append((progress.step, time.perf_counter() - started))

    return core.make_plan(problem, seed=seed, progress=note), steps


class Table:
    """Markdown, printed row by row. `columns` maps each heading after the first to its number format."""

    def __init__(self, first_heading, columns):
        self._formats, self.rows = list(columns.values()), []
        print("| " + " | ".join([first_heading, *columns]) + " |")
        print("|---|" + "--:|" * len(columns))

    def add(self, name, values):
        self.rows.append(values)
        self._print(name, values)

    def summarise(self, name, function=statistics.median):
        columns = [
            [value for value in column if value is not None] for column in zip(*self.rows, strict=True)
        ]
        self._print(f"**{name}**", [function(column) if column else None for column in columns])

    def _print(self, name, values):
        cells = [
            "" if value is None else format(value, f) for value, f in zip(values, self._formats, strict=True)
        ]
        print("| " + " | ".join([name, *cells]) + " |", flush=True)


def print_machine():
    import resource  # which Windows lacks, while its tests use the rest of this module

    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"\nPeak memory {peak_mb:.0f} MB; {thread_count()} cores; Python {platform.python_version()}.")
