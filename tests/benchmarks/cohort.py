"""`shotplan batch` beside one `shotplan plan` for each case: time, shots, and memory as cases add up."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.common import Table, structure_sets

COLUMNS = {"Cases": ".0f", "Seconds": ".1f", "Processor seconds": ".1f", "Largest process, MB": ".0f"}


def run(*arguments):
    """The seconds, the processor seconds of all its processes, and the peak memory of the largest."""
    started = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "app.cli", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 1), f"{arguments} failed"
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes


def linked(folder, paths, copies=1):
    folder.mkdir()
    for copy in range(copies):
        for path in paths:
            (folder / f"{copy}-{path.name}").symlink_to(path.resolve())
    return folder


def shots_in(folder):
    return json.loads((folder / "plan.json").read_text())["shots"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="structure sets, or folders of them")
    parser.add_argument("--cases", type=int, help="use only the first so many")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--copies", type=int, default=2, help="of the cohort in a last run, for memory; 1 for none"
    )
    parser.add_argument("--flags", default="--target TV:13", help="for every case")
    options = parser.parse_args()
    paths, flags = structure_sets(options.paths)[: options.cases], options.flags.split()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        run("plan", paths[0], *flags, "--effort", "quick", "--out", root / "warm")  # compiling is not timed
        table = Table("Run", COLUMNS)
        alone = [run("plan", path, *flags, "--out", root / "alone" / path.name) for path in paths]
        seconds, processor_seconds, megabytes = zip(*alone, strict=True)
        table.add("Separate commands", [len(paths), sum(seconds), sum(processor_seconds), max(megabytes)])
        batch = [
            "batch",
            linked(root / "cases", paths),
            *flags,
            "--jobs",
            options.jobs,
            "--out",
            root / "batch",
        ]
        table.add(f"`batch --jobs {options.jobs}`", [len(paths), *run(*batch)])
        table.add("The same again, all skipped", [len(paths), *run(*batch)])
        if options.copies > 1:
            batch[1], batch[-1] = linked(root / "more", paths, options.copies), root / "longer"
            table.add(f"Each case {options.copies} times", [len(paths) * options.copies, *run(*batch)])
        same = sum(
            shots_in(root / "alone" / p.name) == shots_in(root / "batch" / f"0-{p.name}") for p in paths
        )
    share = table.rows[1][1] / table.rows[0][1]
    print(
        f"\nThe batch took {share:.2f} of the time. The shots are the same in {same} of {len(paths)} cases."
    )


if __name__ == "__main__":
    main()
