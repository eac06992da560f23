"""Both sphere packers on the same structure sets, in one run."""

import json
import math
import tempfile
from pathlib import Path

import core
from core.model.settings import parse_sphere_set
from core.packing.spheres import PackingFigures, measure_packing
from core.planning.warmup import compile_kernels
from core.report.plan_json import plan_document
from tests.benchmarks.common import Table, parser, print_machine, score, structure_sets, timed_plan


def seconds_to_reach(waste, steps, problem):
    """Steps are measured again on the true contours, since a search grid flatters them."""
    for step, seconds in steps:
        figures = measure_packing(step.spheres, [problem.targets[0].structure.region])
        if figures.covered_percent >= problem.required_coverage_percent and figures.waste <= waste:
            return seconds
    return math.inf


def final_figures(case, plan, path, options):
    """The packing's figures, and the mm³ of avoided structures inside its spheres."""
    if not options.scorer:
        return plan.packing, sum(goal.value for goal in plan.goals if goal.unit == "mm³")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.json").write_text(json.dumps(plan_document(case, plan)))
        found = score(options.scorer, path, options.target, "--spheres", Path(folder, "plan.json"))
    hit = sum(found["others_hit_mm3"][avoid.structure.name] for avoid in plan.problem.avoid)
    return PackingFigures(
        found["covered_percent"], found["miscovered_percent"], found["overlapped_percent"]
    ), hit


def print_descent(options):
    target = core.Target(core.open_case(options.paths).structure(options.target))
    problem = core.Problem(
        targets=[target], method="heuristic", fixed_spheres_mm=parse_sphere_set(options.descent)
    )
    *descent, final = core.make_plan(problem, seed=options.seed).history
    table = Table("Iteration", dict.fromkeys(("Covered", "Miscovered", "Overlapped"), ".1f"))
    for name, step in [*((str(n), descent[n]) for n in range(0, 21, 5)), ("Final", final)]:
        table.add(name, list(vars(measure_packing(step.spheres, [target.structure.region])).values()))


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--coverage", type=float)
    arguments.add_argument("--avoid", action="append", default=[], help="used in the cases that have it")
    arguments.add_argument("--descent", metavar="SET", help="print the paper's table for this set of spheres")
    options = arguments.parse_args()
    if options.descent:
        print_descent(options)
        return
    compile_kernels()
    each = {"covered": ".2f", "waste": ".1f", "s": ".2f"} | ({"hit mm³": ".2f"} if options.avoid else {})
    columns = {f"{method} {name}": form for method in ("heuristic", "anneal") for name, form in each.items()}
    table = Table("Case", {"cc": ".2f", **columns, "times sooner": ".1f"})
    for path in structure_sets(options.paths):
        case = core.open_case([path])
        target = core.Target(case.structure(options.target))
        avoid = [core.Avoid(s) for s in case.structures if s.name in options.avoid]
        row, plans = [target.structure.volume_cc], []
        for method in ("heuristic", "anneal"):
            problem = core.Problem(
                targets=[target], avoid=avoid, method=method, coverage_percent=options.coverage
            )
            plan, steps = timed_plan(problem, options.seed)
            figures, hit = final_figures(case, plan, path, options)
            row += [figures.covered_percent, figures.waste, plan.optimise_seconds, hit][: len(each)]
            plans.append(plan)
        row.append(plans[0].optimise_seconds / seconds_to_reach(plans[0].packing.waste, steps, problem))
        table.add(path.stem, row)
    table.summarise("Median")
    table.summarise("Least", min)
    print_machine()


if __name__ == "__main__":
    main()
