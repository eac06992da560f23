"""Where a search's time goes: until its first plan, after Cancel, and in one evaluation of the objective."""

import statistics
import threading
import time

import numpy as np

import core
from core.optimise.objective import DoseState
from core.optimise.round_shots import RoundState, evaluate_round
from core.optimise.shot_model import ShotModel
from core.planning.warmup import compile_kernels
from tests.benchmarks.common import Table, parser, print_machine, structure_sets, timed_plan

CANCEL_AT_SHARES = (0.2, 0.4, 0.6, 0.8)  # of the search


def seconds_after_cancel(problem, at_seconds):
    cancel, started = threading.Event(), time.perf_counter()
    threading.Timer(at_seconds, cancel.set).start()
    core.make_plan(problem, cancelled=cancel.is_set)
    return time.perf_counter() - started - at_seconds


def nanoseconds_per_shot_and_point(problem):
    """For F and its gradient, on the last layout of whole shots that a search descends from."""
    seen, descend = [], ShotModel.descend

    def noting(model, objective, layout, *arguments, **options):
        if layout.choices.shape[1] == 1 and len(objective.background) < 5000:
            seen[:] = model, objective, layout
        return descend(model, objective, layout, *arguments, **options)

    ShotModel.descend = noting
    core.make_plan(problem)
    ShotModel.descend = descend
    model, objective, layout = seen
    points, variables = len(objective.background), layout.variables.flatten()
    arguments = (
        *(objective, model._round_tables, np.ascontiguousarray(layout.sizes), variables, variables.copy()),
        *(DoseState.for_objective(objective), RoundState.for_points(points, len(layout))),
    )
    evaluate_round(*arguments)
    started = time.perf_counter()
    for _ in range(300):
        evaluate_round(*arguments)
    return 1e9 * (time.perf_counter() - started) / (300 * points * len(layout))


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--unit", type=int, default=201)
    options = arguments.parse_args()
    compile_kernels()
    columns = ("First plan, s", "Search, s", "With the final dose, s", "Cores used", "Cancel, s", "Worst")
    table = Table("Case", dict.fromkeys((*columns, "ns for a shot and point"), ".2f"))
    for path in structure_sets(options.paths):
        case = core.open_case([path])
        problem = core.problem_for(
            case, targets=[options.target], machine=core.built_in_machine(options.unit)
        )
        started, processor_started = time.perf_counter(), time.process_time()
        plan, steps = timed_plan(problem, options.seed)
        seconds, processor_seconds = time.perf_counter() - started, time.process_time() - processor_started
        waits = [seconds_after_cancel(problem, share * plan.optimise_seconds) for share in CANCEL_AT_SHARES]
        times = [steps[0][1], plan.optimise_seconds, seconds, processor_seconds / seconds]
        table.add(
            path.stem, [*times, statistics.median(waits), max(waits), nanoseconds_per_shot_and_point(problem)]
        )
    table.summarise("Median")
    print_machine()


if __name__ == "__main__":
    main()
