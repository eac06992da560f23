"""How planning time grows with the number of targets."""

import time

import numpy as np

import core
from core.planning.warmup import compile_kernels
from tests.benchmarks.common import Table, print_machine
from tests.support.shapes import ellipsoid, target


def main():
    compile_kernels()
    places = np.array([(x, y, z) for z in (-15, 25) for y in (-35, 0, 35) for x in (-30, 30)], float)
    table = Table(
        "Targets",
        {
            "Search, s": ".1f",
            "With final dose, s": ".1f",
            "Search for each, as a ratio": ".2f",
            "Least coverage": ".3f",
        },
    )
    for count in (1, 2, 5, 10):
        targets = [target(ellipsoid(place, (8, 6, 5)), f"T{n}", 18) for n, place in enumerate(places[:count])]
        started = time.perf_counter()
        plan = core.make_plan(core.Problem(targets=targets))
        seconds, for_one = (
            time.perf_counter() - started,
            table.rows[0][0] if table.rows else plan.optimise_seconds,
        )
        ratio = plan.optimise_seconds / count / for_one
        table.add(
            str(count), [plan.optimise_seconds, seconds, ratio, min(each.coverage for each in plan.indices)]
        )
    print_machine()


if __name__ == "__main__":
    main()
