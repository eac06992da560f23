"""The dose optimiser beside the sphere methods and a plain nonlinear programme, in one run."""

import statistics
import time
from dataclasses import replace

import core
from core.planning.warmup import compile_kernels
from tests.benchmarks.baselines import nonlinear_programme
from tests.benchmarks.common import Table, dose_figures, parser, print_machine, structure_sets, timed_plan

VARIANTS = {
    "dose": {},
    "dose-limit": {},
    "dose-quick": {"effort": "quick"},
    "dose-thorough": {"effort": "thorough"},
    "nonlinear": {},
    "anneal": {"method": "anneal"},
    "heuristic": {"method": "heuristic"},
}


def measure(case, path, variant, options):
    cochleas = [each for each in case.structures if each.name == "Cochlea"]
    problem = core.Problem(
        targets=[core.Target(case.structure(options.target))], coverage_percent=95, **VARIANTS[variant]
    )
    if variant == "dose-limit":
        problem = replace(problem, avoid=[core.Avoid(each, mean_gy=4) for each in cochleas])
    if variant == "nonlinear":
        started = time.perf_counter()
        finish = nonlinear_programme(problem, options.seed)
        first = seconds = time.perf_counter() - started
        plan = finish()
    else:
        plan, steps = timed_plan(problem, options.seed)
        first, seconds = steps[0][1], plan.optimise_seconds
    *figures, doses = dose_figures(case, plan, path, options)
    is_over = bool(problem.avoid) and doses["Cochlea"]["mean_gy"] > 4
    assert plan.breaks_limits or not is_over, f"{path.name}: a broken limit was not reported"
    return *figures, plan.beam_on_min, is_over, first, seconds


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    options = arguments.parse_args()
    compile_kernels()
    cases = {path: core.open_case([path]) for path in structure_sets(options.paths)}
    medians = {"Paddick": ".3f", "Gradient": ".2f", "Beam-on, min": ".1f"}
    table = Table(
        "Method",
        {
            "Least coverage": ".4f",
            **medians,
            "Over the limit": "d",
            "First plan, s": ".2f",
            "Search, s": ".1f",
        },
    )
    for variant in options.only:
        rows = [measure(case, path, variant, options) for path, case in cases.items()]
        coverages, *middle, over, first, seconds = zip(*rows, strict=True)
        count = sum(over) if variant == "dose-limit" else None
        table.add(
            variant,
            [
                min(coverages),
                *map(statistics.median, middle),
                count,
                *map(statistics.median, (first, seconds)),
            ],
        )
    print_machine()


if __name__ == "__main__":
    main()
