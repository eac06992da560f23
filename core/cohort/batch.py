"""Planning or evaluating every case in a folder."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from core.case.request import Request
from core.cohort import cluster
from core.cohort.ledger import LEDGER_FOLDER, is_clutter, program_digest
from core.cohort.lock import locked
from core.cohort.processes import results_here
from core.cohort.rows import SPARE_SUMMARY_FILES, SUMMARY_FILES, Row, Status, failed_rows, write_summary_csv
from core.cohort.worker import CASE_NAME, Result, Task
from core.errors import InputError
from core.model.settings import check_settings
from core.pipeline import Job
from core.planning.warmup import WarmUp
from core.prescription.protocol_files import find_protocol
from core.sources.leftovers import tidy
from core.support.files import cause_of, prepare_folder, real_path, remove_drafts, replacing
from core.support.work import CancelCheck, Progress, ignore_progress, never, stop_if, thread_count
from core.volumes.formats import header_beside

_UNFINISHED = "The run was stopped before this case was finished."


@dataclass(frozen=True)
class CohortProgress(Progress):
    """A batch's progress. `rows` are those of a case that has just ended, if one has."""

    seconds_left: float | None = None
    rows: Sequence[Row] = ()
    was_finished: bool = False  # by an earlier run


def run_batch(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    job: Job,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[CohortProgress], None] = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Row]:
    """Do a job for each entry of a folder, and return the rows of summary.csv.

    A case that an earlier run finished is not done again, unless its files or the job have changed.

    Args:
        folder: Each file or folder in it is one case.
        out: Where the summary goes, and a folder for each case.
        job: What is done with each.
        jobs: How many cases are done at once; None for one on each core, or as many as the cluster takes.
        scheduler: The address of a Dask cluster that sees the same folders.
        progress: Called as time passes and cases end.
        cancelled: Polled; once it is true, the summary so far is written and `Cancelled` is raised.

    Raises:
        InputError: There are no cases, a setting would fail them all, or another batch is writing to `out`.
            Also if a summary cannot be replaced; the new one is then written beside it.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"The number of jobs is {jobs}; it must be 1 or more.")
    out = Path(out).absolute()
    entries = _entries(Path(folder).absolute(), out)
    at_once = min(jobs or (thread_count() if scheduler is None else len(entries)), len(entries))
    threads = max(1, thread_count() // at_once) if scheduler is None else 1
    job = _portable(job)
    tasks = [Task(job=job, path=path, out=out, threads=threads, program=program_digest()) for path in entries]
    results: dict[int, Result] = {}
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(closing(cluster.connect(scheduler)))
        prepare_folder(out)
        stack.enter_context(locked(out))
        remove_drafts(out)
        remove_drafts(out / LEDGER_FOLDER)
        for path in entries:
            tidy(out / path.name)

        if client is None and job.searches:
            _compile(progress, cancelled)
        endings = (
            results_here(tasks, at_once) if client is None else cluster.results_on(client, tasks, at_once)
        )
        stack.callback(_write_summary, tasks, results, out)  # after Ctrl+C too
        clock = _Clock(len(tasks))
        for ended in stack.enter_context(closing(endings)):
            results.update([ended] if ended else [])
            progress(clock.progress(ended[1] if ended else None))
            stop_if(cancelled)
    return _rows(tasks, results)


def _entries(folder: Path, out: Path) -> list[Path]:
    try:
        # By name, since paths sort in another order on Windows.
        entries = sorted((p for p in folder.iterdir() if not is_clutter(p.name)), key=lambda p: p.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be read as a folder of cases: {cause_of(error)}.") from error
    entries = [path for path in entries if real_path(path) != real_path(out) and not header_beside(path)]
    for path in entries:
        case = real_path(path)
        if real_path(out).is_relative_to(case) or real_path(out / path.name) in (case, real_path(folder)):
            raise InputError(f"The results would lie among the files of {path}. Choose another place.")
        if path.name.casefold() in (*SUMMARY_FILES, *SPARE_SUMMARY_FILES):
            raise InputError(f"{path} has the name of a summary, and cannot be a case. Move it away.")
    if not entries:
        raise InputError(f"There are no cases in {folder}.")
    return entries


def _portable(job: Job) -> Job:
    """Return the job as it suits a process that has another working folder, and protocols of its own."""

    def placed(pattern: Path) -> Path:
        if pattern.is_absolute() and CASE_NAME not in str(pattern):
            raise InputError(
                f"{pattern} would be evaluated for every case. Give a path within each case's folder, "
                f"or one with {CASE_NAME} in it."
            )
        return pattern.absolute() if CASE_NAME in str(pattern) else pattern

    settings = dict(sorted(job.settings.items()))
    if isinstance(settings.get("protocol"), str | os.PathLike):
        settings["protocol"] = find_protocol(settings["protocol"])
    if settings.get("calibrated_on") and not settings.get("treated_on"):
        settings["treated_on"] = date.today()  # one day for all cases, and another day makes them unfinished
    _check_settings(settings, evaluates=job.evaluates)
    shots = placed(job.shots) if job.shots else None
    return replace(job, settings=settings, shots=shots, rtdose=tuple(map(placed, job.rtdose)))


def _check_settings(settings: Mapping[str, Any], *, evaluates: bool) -> None:
    """Refuse once what would fail every case. The sizes that an imported plan allows depend on its unit."""
    asked = Request.from_keywords(**settings).prescription
    if evaluates:
        asked = asked.with_settings(collimators_mm=(), fixed_spheres_mm=())
    delivery = replace(asked.delivery, dose_rate_gy_per_min=asked.treatment_rate_gy_per_min)
    check_settings(asked.goals, delivery, asked.search)


def _compile(progress: Callable[[CohortProgress], None], cancelled: CancelCheck) -> None:
    """Compile here once, so that each worker process does not."""

    warm_up = WarmUp()
    try:
        warm_up.wait(lambda step: progress(CohortProgress(0.0, step.stage)), cancelled)
    finally:
        warm_up.stop()


class _Clock:
    """The time left, at the pace of the cases that were really done."""

    def __init__(self, count: int) -> None:
        self._count, self._done, self._worked = count, 0, 0
        self._started = time.monotonic()
        self._end: float | None = None

    def progress(self, result: Result | None) -> CohortProgress:
        now = time.monotonic()
        if result:
            self._done += 1
            self._worked += not result.was_finished and result.rows[0]["status"] != Status.FAILED
            if self._worked:
                self._end = now + (now - self._started) / self._worked * (self._count - self._done)
        return CohortProgress(
            self._done / self._count,
            f"{self._done} of {self._count} cases",
            seconds_left=None if self._end is None else max(self._end - now, 0.0),
            rows=result.rows if result else (),
            was_finished=bool(result and result.was_finished),
        )


def _rows(tasks: Sequence[Task], results: dict[int, Result]) -> list[Row]:
    return [
        row
        for place, task in enumerate(tasks)
        for row in (results[place].rows if place in results else failed_rows(task.name, _UNFINISHED))
    ]


def _write_summary(tasks: Sequence[Task], results: dict[int, Result], out: Path) -> None:
    """Write the summary, unless the run was stopped before any case ended.

    A file that cannot be replaced, as when a spreadsheet has it open, costs neither the other nor its rows.
    """
    if not results:
        return
    rows, problems = _rows(tasks, results), []
    writers = (write_summary_csv, _write_summary_pdf)
    for write, name, spare in zip(writers, SUMMARY_FILES, SPARE_SUMMARY_FILES, strict=True):
        with suppress(OSError):
            (out / spare).unlink()
        try:
            write(rows, out / name)
        except InputError as error:
            problems.append(str(error))
            with suppress(InputError):
                write(rows, out / spare)
                problems.append(f"This run's is {spare}, beside it.")
    if problems:
        raise InputError(
            f"{' '.join(problems)} Finished cases are kept: run this again to write the summary."
        )


def _write_summary_pdf(rows: Sequence[Row], path: Path) -> None:
    from core.cohort.summary_page import write_summary_page  # ReportLab is slow to load

    with replacing(path) as draft:
        write_summary_page(rows, draft)
