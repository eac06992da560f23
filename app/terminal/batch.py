"""shotplan batch."""

import sys
from argparse import Namespace
from collections import Counter

from tqdm import tqdm

from app.terminal.flags import job_for
from app.terminal.output import plain
from core import run_batch
from core.cohort import SUMMARY_FILES, CohortProgress, Status
from core.support import readable


def run_cohort(options: Namespace) -> bool:
    """Run a batch, and return whether every goal of every case was met."""
    job = job_for(options)
    with tqdm(total=100, disable=None, leave=False, bar_format="{desc:<40.40} {bar} {n:3.0f}%") as bar:

        def show(progress: CohortProgress) -> None:
            bar.n, seconds = 100 * progress.fraction, progress.seconds_left
            left = f", about {tqdm.format_interval(seconds)} left" if seconds else ""
            bar.set_description_str(progress.stage + left)
            if progress.rows:  # a log file gets no bar, so each line has the time left too
                bar.write(plain(f"{_outcome(progress)} [{progress.stage}{left}]"))
                sys.stdout.flush()

        rows = run_batch(
            options.folder, options.out, job, jobs=options.jobs, scheduler=options.scheduler, progress=show
        )
    counts = Counter(row["status"] for row in rows)
    print("\n" + ", ".join(f"{counts[status]} {status}" for status in Status) + ".")
    print(f"{' and '.join(SUMMARY_FILES)} are in {readable(options.out)}")
    return counts[Status.MET] == len(rows)


def _outcome(progress: CohortProgress) -> str:
    rows = progress.rows
    worst = next((row for row in rows if row["status"] != Status.MET), rows[0])
    cause = worst.get("problem") or worst.get("unmet_goals")
    skipped = " (skipped: finished and unchanged)" if progress.was_finished else ""
    line = f"{worst['case']}: {worst['status']}{skipped}" + (f": {cause}" if cause else "")
    return f"{line} (warnings: {worst['warnings']})" if worst.get("warnings") else line
