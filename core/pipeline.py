"""All that is done with one case, from its files to its results. `plan`, `evaluate` and `batch` share it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from core.autocontour.brain import with_anatomy
from core.case.request import Request, asked_targets, requested_problem
from core.case.snapshot import Case
from core.errors import InputError
from core.export import (
    export_figures,
    export_notices,
    export_plan,
    metrics_files,
    plan_files,
    require_replaceable,
    write_nifti,
)
from core.history.earlier import with_earlier
from core.imaging.localiser import find_frame
from core.importing.cases import find, open_case
from core.importing.plans.evaluation import read_stated, with_imported_plan
from core.importing.plans.files import frames_of_plan, having_read
from core.importing.plans.reference_dose import with_second_check
from core.metrics.gamma import GammaTolerance
from core.model.plan import Plan
from core.model.problem import Problem
from core.model.settings import SETTING_GROUPS, SETTING_WORDS
from core.notices import Code, Notice
from core.planning.matching_plan import matching_plan, matching_problem
from core.planning.planner import make_plan
from core.planning.results import evaluate
from core.planning.shot_limits import require_plannable
from core.planning.summed_doses import SummedDoses, summed_doses
from core.sources.leftovers import MATCHING_FOLDER as MATCHING_FOLDER
from core.sources.leftovers import NIFTI_FOLDER, leftovers, require_other_folder
from core.support.files import prepare_folder
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never

_NIFTI_MAY_IDENTIFY = Notice(
    Code.EXPORT_MAY_IDENTIFY,
    "NIfTI files",
    "The NIfTI files name nobody, but the image and the skin in them may show the face.",
)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What is done with a case. It is planned, unless `shots` or `rtdose` name a plan to evaluate.

    Attributes:
        settings: The keywords of `problem_for`.
        series_uid: The series to open, as for `open_case`.
        add_series: Further series to register, as for `open_case`.
        skin_series: The series that gives the skin, as for `open_case`.
        as_images: Files to open as images, as for `open_case`.
        as_masks: Files to open as masks, as for `open_case`.
        fit_frame: Whether the Leksell frame is fitted to the localiser.
        auto_outline: Whether the brain and the brainstem are outlined, if the case lacks them.
        seed: The seed of the search.
        anonymous: Whether the patient's identity is left out of the files.
        images: Whether the images are kept in the files.
        nifti: Whether the structures, dose and skin are written as NIfTI too.
        shots: A file of shots to evaluate.
        rtdose: RT dose files or folders to evaluate. With `shots` too, their dose is checked against it.
        tolerance: That check's dose difference in percent, and its distance in mm; None for (3, 1).
        compare: Whether a plan is also made at the evaluated one's coverage and time.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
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
    tolerance: tuple[float, float] | None = None
    compare: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", Path(self.shots) if self.shots else None)
        doses = [self.rtdose] if isinstance(self.rtdose, str | Path) else self.rtdose
        object.__setattr__(self, "rtdose", tuple(map(Path, doses)))
        if self.tolerance is not None:
            GammaTolerance(*self.tolerance)  # refused here, before any case is opened
        if self.compare and not self.evaluates:
            raise InputError("--compare needs a plan to compare with. Give --shots or --rtdose.")

    @property
    def evaluates(self) -> bool:
        return bool(self.shots or self.rtdose)

    @property
    def searches(self) -> bool:
        return self.compare or not self.evaluates


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    plan: Plan
    matching: Plan | None = None
    summed: Mapping[str, SummedDoses] = field(default_factory=dict)
    notices: tuple[Notice, ...]
    files: list[Path]


def run_job(
    job: Job,
    paths: Sequence[Path],
    out: Path,
    *,
    earlier: Sequence[str] = (),
    await_compiler: Callable[[], None] = lambda: None,
    before_writing: Callable[[], None] = lambda: None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Outcome:
    """Open a case, plan or evaluate it, and write its files. What can be refused is, before any search."""
    watched: dict[str, Any] = {"progress": progress, "cancelled": cancelled}
    disclosed: dict[str, Any] = {"anonymous": job.anonymous, "images": job.images}
    request = Request.from_keywords(**job.settings)
    case = _opened(job, request, paths, progress, cancelled)
    registrations = find(paths, cancelled=cancelled).registrations if earlier else ()
    for course in earlier:
        case = with_earlier(case, course, registrations=registrations, **watched)

    def prepare_search(problem: Problem, folder: Path) -> None:
        require_plannable(problem)
        require_replaceable(case, plan_files(case, folder))
        prepare_folder(folder)
        await_compiler()

    matching, reference, notices = None, None, list[Notice]()
    if job.evaluates:
        progress(Progress(0.0, "Evaluating the plan"))
        request = replace(request, frame=case.frame) if job.fit_frame else request
        stated, reference = read_stated(case, job.shots, job.rtdose)
        case, record = with_imported_plan(case, stated, request)
        case = having_read(case, reference) if reference else case
        require_replaceable(case, metrics_files(out, compared=job.compare))
        require_other_folder(out, stated.files | (reference or stated).files)
        plan = evaluate(record)
        notices += _unused_search_notices(job, request)
        if job.compare:
            prepare_search(matching_problem(plan), out / MATCHING_FOLDER)
            matching = matching_plan(plan, seed=job.seed, **watched)
    else:
        case, problem = requested_problem(case, request)
        case = replace(case, prescription=replace(case.prescription, seed=job.seed))
        prepare_search(problem, out)
        plan = make_plan(problem, seed=job.seed, **watched)
    plan = with_second_check(plan, reference, job.tolerance, cancelled)
    before_writing()
    files: list[Path] = []

    try:
        if job.nifti:  # first, so that plan.json and the report list its notices too
            files, changes = write_nifti(case, out / NIFTI_FOLDER, plan, images=job.images, **watched)
            notices += [*changes, _NIFTI_MAY_IDENTIFY] if job.anonymous else changes
    finally:
        if matching:
            with_both = case.with_plan(plan.record)  # to compare them in the window
            files += export_plan(with_both, matching, out / MATCHING_FOLDER, **disclosed, **watched)
            notices += _matching_notices(matching, plan)
        own = metrics_files(out, compared=job.compare) if job.evaluates else plan_files(case, out)
        of_folder = leftovers(case, out, [*own, *files]).notices
        if job.evaluates:
            files += export_figures(
                case,
                plan,
                out,
                compared=matching,
                notices=notices,
                beside=files,
                **disclosed,
                cancelled=cancelled,
            )
        else:
            files += export_plan(case, plan, out, notices=notices, beside=files, **disclosed, **watched)
    notices += of_folder
    if matching or job.anonymous or not job.evaluates:
        notices += export_notices(case, matching or plan, **disclosed)
    listed = case.notices_with(replace(plan, dose_notices=(*plan.dose_notices, *notices)))
    return Outcome(plan=plan, matching=matching, summed=summed_doses(case, plan), notices=listed, files=files)


def _opened(
    job: Job, request: Request, paths: Sequence[Path], progress: ProgressCallback, cancelled: CancelCheck
) -> Case:
    case = open_case(
        paths,
        series_uid=job.series_uid,
        add_series=job.add_series,
        skin_series=job.skin_series,
        as_images=job.as_images,
        as_masks=job.as_masks,
        targets=request.targets,
        frame_uids=frames_of_plan([*job.rtdose, *filter(None, [job.shots])], cancelled),
        progress=progress,
        cancelled=cancelled,
    )
    if job.fit_frame and not case.frame:
        case = replace(case, frame=find_frame(case.image, cancelled=cancelled))
    if job.auto_outline:
        targets = list(asked_targets(case, request)) if request.targets else None
        case = with_anatomy(case, targets=targets, progress=progress, cancelled=cancelled)
    return case


def _unused_search_notices(job: Job, request: Request) -> Iterator[Notice]:
    """Yield a notice for each setting that only steers a search, where there is none."""
    steering = [name for name in request.settings if SETTING_GROUPS[name] == "search" and name != "method"]
    given = [SETTING_WORDS[name] for name in steering] + (["seed"] if job.seed else [])
    for what in () if job.compare else given:
        text = f"The {what} that was given is not used: it steers a search, and only --compare makes one."
        yield Notice(Code.SETTING_NOT_USED, what, text)


def _matching_notices(matching: Plan, evaluated: Plan) -> list[Notice]:
    own = (each for each in matching.dose_notices if each not in evaluated.dose_notices)
    return [*matching.origin_notices, *(replace(each, text=f"Matching plan: {each.text}") for each in own)]
