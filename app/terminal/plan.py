"""shotplan plan and shotplan evaluate."""

from argparse import Namespace

from app.terminal.checks import print_checks
from app.terminal.flags import job_for
from app.terminal.output import plain, print_notices, print_rows, progress_bar
from core import Plan
from core.pipeline import MATCHING_FOLDER, run_job
from core.planning import WarmUp
from core.report import MARGIN_HEADINGS, margin_rows, summed_table, tables
from core.support import never, readable

_MOST_LISTED_GOALS = 12  # of more, the met ones would hide the unmet


def run_case(options: Namespace) -> bool:
    """Plan or evaluate one case, print its results, and return whether every goal was met."""
    job = job_for(options)
    warm_up = WarmUp() if job.searches else None  # so that compiling is no part of the plan's own time
    try:
        with progress_bar() as progress:
            outcome = run_job(
                job,
                options.paths,
                options.out,
                earlier=options.earlier,
                await_compiler=lambda: warm_up.wait(progress, never) if warm_up else None,
                progress=progress,
            )
    finally:
        if warm_up:
            warm_up.stop()
    plan = outcome.plan
    print(_headline(plan, is_imported=job.evaluates), end="\n\n")
    _print_metrics(plan)
    if outcome.summed:
        print_rows(summed_table(outcome.summed))
    print_checks(plan)
    if plan.breaks_limits and not (plan.problem.search.limits_first or job.evaluates):
        print("To meet the limits at some cost in coverage, plan again with --limits-first.")
    if outcome.matching:
        print_rows([tables.SHOWN_COMPARISON_HEADINGS, *tables.comparison_rows(outcome.matching, plan)])
    print_notices(outcome.notices)
    print(f"The plan's files are in {readable(options.out)}")
    if outcome.matching:
        print(f"The matching plan's are in {readable(options.out / MATCHING_FOLDER)}")
    return plan.meets_goals


def _headline(plan: Plan, *, is_imported: bool) -> str:
    problem = plan.problem
    if plan.imported_dose:
        listed = f", with {len(plan.listed_shots)} shots listed beside it" if plan.is_timed else ""
        return f"An imported dose{listed}"
    if is_imported:
        delivery = problem.delivery
        unit = f"{delivery.machine.source_count} sources at {delivery.dose_rate_gy_per_min:g} Gy/min"
        return f"{len(plan.shots)} shots as given, on {unit}"
    return f"{len(plan.shots)} shots, by the method {problem.search.method}, in {plan.optimise_seconds:.1f} s"


def _print_metrics(plan: Plan) -> None:
    if plan.problem.protocol:
        print(plain(f"Protocol: {plan.problem.protocol.name}"), end="\n\n")
    if plan.problem.frame:
        print(f"Leksell frame: {plan.problem.frame.summary}\n")
    if plan.problem.delivery.fractions > 1:
        print(f"{tables.fractions_text(plan.problem)}\n")
    names = [target.structure.name for target in plan.problem.targets]
    if len(names) > 1:
        print_rows(tables.target_table(plan))
        for line in tables.shared_volume_lines(plan):
            print(plain(line), end="\n\n")
    elif names:
        print_rows(tables.index_table(plan))
    if rows := margin_rows(plan):
        print_rows([MARGIN_HEADINGS, *rows])
    if len(plan.problem.lesions) != 1:
        print_rows(tables.total_rows(plan))
    if plan.packing:
        print_rows(tables.packing_rows(plan.packing))
    _print_goals(plan, names)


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
