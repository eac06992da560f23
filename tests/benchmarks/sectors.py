"""The sector optimiser beside the published linear programme, with the cochlea's mean held to 4 Gy."""

import math
import time

from core.optimise.judge import FINE_POINTS, Judge

import core
from core.planning.assessment import engine_for
from core.planning.warmup import compile_kernels
from tests.benchmarks.baselines import sector_programme
from tests.benchmarks.common import Table, dose_figures, parser, print_machine, structure_sets, timed_plan


def seconds_to_match(baseline, steps, problem):
    """Until a step has the baseline's Paddick index and is within 1% of its limits, by the same measure."""
    engine, target = engine_for(problem)[0], problem.targets[0]
    judge = Judge(problem, target, engine)
    allowed = 1.01 * max(1, *baseline.limit_shares, 1)
    for step, seconds in steps:
        figures = judge.figures(
            engine.dose_at(step.shots, judge.points_mm(FINE_POINTS)) / target.prescription_gy
        )
        if figures.paddick >= baseline.paddick and max(figures.limit_shares, default=0) <= allowed:
            return seconds
    return math.inf


def main():
    options = parser(__doc__).parse_args()
    compile_kernels()
    each = {"Paddick": ".3f", "Gradient": ".2f", "min": ".1f", "Cochlea, Gy": ".2f", "s": ".1f"}
    columns = {
        "Coverage": ".4f",
        "Shots": ".0f",
        **each,
        **{f"LP {name}": form for name, form in each.items()},
    }
    table = Table("Case", columns | {"Share of LP's time": ".2f"})
    for path in structure_sets(options.paths):
        case = core.open_case([path])
        avoid = [core.Avoid(each, mean_gy=4) for each in case.structures if each.name == "Cochlea"]
        problem = core.Problem(
            targets=[core.Target(case.structure(options.target))],
            avoid=avoid,
            machine=core.built_in_machine(192),
        )
        plan, steps = timed_plan(problem, options.seed)
        coverage, paddick, gradient, doses = dose_figures(case, plan, path, options)
        started = time.perf_counter()
        judged = sector_programme(problem, options.seed)
        seconds = time.perf_counter() - started
        baseline, beam_on_min = judged()
        cochlea = (doses["Cochlea"]["mean_gy"], 4 * baseline.limit_shares[0]) if avoid else (None, None)
        ours = [
            coverage,
            len(plan.shots),
            paddick,
            gradient,
            plan.beam_on_min,
            cochlea[0],
            plan.optimise_seconds,
        ]
        theirs = [baseline.paddick, baseline.gradient_index, beam_on_min, cochlea[1], seconds]
        table.add(path.stem, [*ours, *theirs, seconds_to_match(baseline, steps, problem) / seconds])
    for name, function in (("Median", None), ("Least", min), ("Most", max)):
        table.summarise(name, *filter(None, [function]))
    print_machine()


if __name__ == "__main__":
    main()
