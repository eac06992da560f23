"""All that is done with one case, from its files to its results. `plan`, `evaluate` and `batch` share it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from core.case.outlining import with_anatomy
from core.case.request import asked_targets, fraction_warnings, problem_for, with_frame
from core.case.snapshot import Case
from core.errors import InputError
from core.export import (
    FILE_NAMES,
    export_figures,
    export_nifti,
    export_plan,
    export_warnings,
    figure_files,
    require_replaceable,
)
from core.judging.files import having_read
from core.judging.judge import judge_stated, read_stated
from core.judging.matching import matching_plan, matching_problem
from core.model.plan import Plan
from core.model.problem import Problem
from core.opening import open_case
from core.planning.making import make_plan
from core.planning.shot_limits import require_plannable
from core.support.files import prepare_folder
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never

MATCHING_FOLDER = "matching"
NIFTI_FOLDER = "nifti"


@dataclass(frozen=True, kw_only=True)
class Job:
    """A case is planned, unless `shots` or `rtdose` name a plan to judge."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # keywords of `problem_for`
    series_uid: str | None = None
    add_series: tuple[str, ...] = ()
    skin_series: str | None = None
    as_images: tuple[str, ...] = ()
    as_masks: tuple[str, ...] = ()
    fit_frame: bool = False
    auto_outline: bool = False
    seed: int = 0
    anonymous: bool = False
    images: bool = True
    nifti: bool = False
    shots: Path | None = None
    rtdose: tuple[Path, ...] = ()
    compare: bool = False  # also plan at the judged plan's coverage and time

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", Path(self.shots) if self.shots else None)
        doses = [self.rtdose] if isinstance(self.rtdose, str | Path) else self.rtdose
        object.__setattr__(self, "rtdose", tuple(map(Path, doses)))
        if self.compare and not self.judges:
            raise InputError("--compare needs a plan to compare with. Give --shots or --rtdose.")

    @property
    def judges(self) -> bool:
        return bool(self.shots or self.rtdose)

    @property
    def searches(self) -> bool:
        return self.compare or not self.judges


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    plan: Plan
    matching: Plan | None = None
    warnings: tuple[str, ...]
    files: list[Path]


def run_job(
    job: Job,
    paths: Sequence[Path],
    out: Path,
    *,
    await_compiler: Callable[[], None] = lambda: None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Outcome:
    """Whatever can be refused is, before the search begins."""
    watched: dict[str, Any] = {"progress": progress, "cancelled": cancelled}
    disclosed: dict[str, Any] = {"anonymous": job.anonymous, "images": job.images}
    case = _opened(job, paths, progress, cancelled)

    def prepare_search(problem: Problem, folder: Path) -> None:
        require_plannable(problem)
        require_replaceable(case, [folder / name for name in FILE_NAMES])
        prepare_folder(folder)
        await_compiler()

    matching = None
    if job.judges:
        progress(Progress(0.0, "Judging the plan"))
        stated = read_stated(case, job.shots, job.rtdose)
        case = having_read(case, stated)
        require_replaceable(case, figure_files(out, compared=job.compare))
        settings = {**job.settings, "frame": case.frame} if job.fit_frame else job.settings
        plan = judge_stated(case, stated, **settings)
        case, files = _noting_fractions(case, plan.problem, job), []
        if job.compare:
            prepare_search(matching_problem(plan), out / MATCHING_FOLDER)
            matching = matching_plan(plan, seed=job.seed, **watched)
            with_both = replace(case, plans=(*case.plans, plan.record))  # to compare them in the window
            files = export_plan(with_both, matching, out / MATCHING_FOLDER, **disclosed, **watched)
        files += export_figures(case, plan, out, compared=matching, **disclosed, cancelled=cancelled)
        notes = [*_leftovers(out, files), *(matching.warnings if matching else ())]
        notes += export_warnings(case, matching or plan, **disclosed) if matching or job.anonymous else []
    else:
        problem = problem_for(case, **job.settings)
        case = _noting_fractions(case, problem, job)
        prepare_search(problem, out)
        plan = make_plan(problem, seed=job.seed, **watched)
        files = export_plan(case, plan, out, **disclosed, **watched)
        notes = export_warnings(case, plan, **disclosed)
    if job.nifti:
        volumes, changes = export_nifti(case, out / NIFTI_FOLDER, plan, images=job.images, **watched)
        files, notes = [*files, *volumes], [*notes, *changes]
        notes += [
            "The NIfTI files name nobody, but the image and the skin in them may show the face."
        ] * job.anonymous
    warnings = tuple(dict.fromkeys((*case.warnings, *plan.warnings, *notes)))
    return Outcome(plan=plan, matching=matching, warnings=warnings, files=files)


def _opened(job: Job, paths: Sequence[Path], progress: ProgressCallback, cancelled: CancelCheck) -> Case:
    case = open_case(
        paths,
        series_uid=job.series_uid,
        add_series=job.add_series,
        skin_series=job.skin_series,
        as_images=job.as_images,
        as_masks=job.as_masks,
        progress=progress,
        cancelled=cancelled,
    )
    if job.fit_frame:
        case = with_frame(case, cancelled=cancelled)
    if job.auto_outline:
        names = job.settings.get("targets")
        targets = [structure for structure, _ in asked_targets(case, names)] if names else None
        case = with_anatomy(case, targets=targets, progress=progress, cancelled=cancelled)
    return case


def _noting_fractions(case: Case, problem: Problem, job: Job) -> Case:
    warnings = fraction_warnings(problem, job.settings.get("protocol"))
    return replace(case, import_warnings=(*case.import_warnings, *warnings))


def _leftovers(out: Path, written: list[Path]) -> list[str]:
    paths = dict.fromkeys([*(out / name for name in FILE_NAMES), *figure_files(out, compared=True)])
    names = ", ".join(path.name for path in paths if path not in written and path.exists())
    return [f"These files were in the folder before, and are not of this run: {names}."] * bool(names)
