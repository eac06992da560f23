"""shotplan plan."""

from argparse import Namespace
from dataclasses import replace
from datetime import date

from app.terminal.output import plain, print_rows, progress_bar
from core.case.request import fraction_warnings, problem_for, with_frame
from core.case.snapshot import Case
from core.dose.machine import built_in_machine, decayed_dose_rate, load_machine
from core.errors import InputError
from core.export import FILE_NAMES, export_plan, export_warnings, require_replaceable
from core.model.options import parse_sphere_set
from core.model.plan import Plan
from core.model.problem import Problem
from core.opening import open_case
from core.packing.spheres import PackingWeights
from core.planning.making import make_plan
from core.planning.shot_limits import require_plannable
from core.planning.warmup import WarmUp
from core.report import tables
from core.support.files import prepare_folder, readable
from core.support.work import never

_MOST_LISTED_GOALS = 12  # of more, the met ones would hide the unmet


def run_plan(options: Namespace) -> bool:
    """Whether every goal was met."""
    warm_up = WarmUp()  # so that compiling is no part of the plan's own time
    disclosed = {"anonymous": options.anonymous, "images": not options.no_images}
    try:
        with progress_bar() as progress:
            case = open_case(options.paths, series_uid=options.series, progress=progress)
            case = with_frame(case) if options.frame else case
            problem = _problem(case, options)
            warnings = (*case.import_warnings, *fraction_warnings(problem, options.protocol))
            case = replace(case, import_warnings=warnings)
            require_plannable(problem)
            require_replaceable(case, [options.out / name for name in FILE_NAMES])
            prepare_folder(options.out)
            warm_up.wait(progress, never)
            plan = make_plan(problem, seed=options.seed, progress=progress)
            export_plan(case, plan, options.out, **disclosed, progress=progress)
    finally:
        warm_up.stop()
    _print(plan)
    for warning in dict.fromkeys((*case.warnings, *plan.warnings, *export_warnings(case, plan, **disclosed))):
        print(plain(f"Warning: {warning}"))
    print(f"The plan's files are in {readable(options.out)}")
    return plan.meets_goals


def _problem(case: Case, options: Namespace) -> Problem:
    dose_rate = options.dose_rate
    if options.calibrated:
        dose_rate = decayed_dose_rate(dose_rate, options.calibrated, options.treated or date.today())
    elif options.treated:
        raise InputError("--treated needs --calibrated, the day on which the dose rate was measured.")
    weights = dict(zip(vars(PackingWeights()), options.weights or (), strict=False))
    return problem_for(
        case,
        targets=options.target,
        avoid=options.avoid,
        dose_gy=options.dose,
        protocol=options.protocol,
        skin_name=options.skin,
        use_skin=not options.no_skin,
        max_time_min=options.max_time,
        fractions=options.fractions,
        gamma_deg=options.gamma,
        least_dose_percent=options.least_dose,
        method=options.method,
        machine=load_machine(options.machine) if options.machine else built_in_machine(options.unit),
        dose_rate_gy_per_min=dose_rate,
        coverage_percent=options.coverage,
        max_shots=options.max_shots,
        collimators_mm=options.collimators,
        limits_first=options.limits_first,
        fixed_spheres_mm=parse_sphere_set(options.spheres),
        weights=PackingWeights(**weights),
        isodose_range_percent=options.isodose,
        beam_on_weight=options.beam_on_weight,
        effort=options.effort,
    )


def _print(plan: Plan) -> None:
    print(f"{len(plan.shots)} shots, by the method {plan.problem.method}, in {plan.optimise_seconds:.1f} s\n")
    if plan.problem.frame:
        print(f"Leksell frame: {plan.problem.frame.summary}\n")
    if plan.problem.fractions > 1:
        print(f"{tables.fractions_text(plan.problem)}\n")
    names = [target.structure.name for target in plan.problem.targets]
    if len(names) > 1:
        print_rows([tables.TARGET_HEADINGS, *tables.target_rows(plan)])
    else:
        print_rows([["", *names], *tables.index_rows(plan.indices, plan.beam_on_min)])
    if len(plan.problem.lesions) > 1:
        print_rows(tables.total_rows(plan))
    if plan.packing:
        print_rows(tables.packing_rows(plan.packing))
    _print_goals(plan, names)
    if plan.breaks_limits and not plan.problem.limits_first:
        print("To meet the limits at some cost in coverage, plan again with --limits-first.")


def _print_goals(plan: Plan, target_names: list[str]) -> None:
    rows = tables.goal_rows(plan)
    if len(rows) > _MOST_LISTED_GOALS:
        print(f"{sum(goal.met for goal in plan.goals)} of {len(rows)} goals are met.\n")
        rows = [
            row
            for row, goal in zip(rows, plan.goals, strict=True)
            if not goal.met or goal.structure not in target_names
        ]
    if rows:
        print_rows(rows, left=3)
