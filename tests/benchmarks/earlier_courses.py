"""An earlier course on a real head at a known motion: the placement, the sums, the limits and the time."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import core
from core.dose.summed import eqd2_gy
from core.imaging.agreement import moved
from core.imaging.registration import motion_of
from core.planning.assessment import engine_for
from core.structures.region import sample_interior
from tests.benchmarks.common import Table


def moved_case(case, motion):
    """Return the same head as another scan would have it: moved, noisy, and in a frame of its own."""
    noise = np.random.default_rng(0).normal(0, 0.1 * case.image.values.std(), case.image.values.shape)
    grid = case.grid.transformed(motion)
    image = replace(
        case.image,
        values=case.image.values + noise.astype(np.float32),
        grid=grid,
        frame_of_reference_uid="1.2.3",
    )
    return core.Case(
        grid=grid,
        image=image,
        identity=replace(case.identity, frame_of_reference_uid="1.2.3"),
        structures=tuple(replace(each, region=each.region.moved(motion)) for each in case.structures),
        skin=replace(case.skin, grid=case.skin.grid.transformed(motion)),
    )


def searched(case, target, limit, unit):
    problem = core.problem_for(case, targets=target, avoid=limit, machine=core.built_in_machine(unit))
    started = time.process_time()
    return core.make_plan(problem), time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="images with a structure set")
    parser.add_argument("--target", default="TV")
    parser.add_argument("--organ", default="Cochlea")
    parser.add_argument("--unit", type=int, default=192)
    parser.add_argument("--eqd2", type=float, nargs="+", default=[20, 17, 14, 10])
    options = parser.parse_args()
    case, name, unit = core.open_case([options.case]), options.organ, options.unit
    motion = motion_of((6, -9, 4), (5, -3, 8), case.grid.center_mm)
    before = moved_case(case, motion)
    first = searched(before, options.target, f"{name}:max=30", unit)[0]
    with tempfile.TemporaryDirectory() as folder:
        core.save_case(before.holding(first.record), Path(folder, "first.shotplan"))
        returned = core.with_earlier(case, Path(folder, "first.shotplan"))
    place_mm = returned.earlier[0].targets[0].region.centroid_mm
    error_mm = np.linalg.norm(place_mm - case.structure(options.target).region.centroid_mm)
    print(f"The target is placed {error_mm:.2f} mm off.")
    region = case.structure(name).region
    inner_mm = sample_interior(region, 4000)
    points_mm = np.vstack([inner_mm, region.surface_points_mm(0.2)])
    old_gy = engine_for(first.problem)[0].dose_at(first.shots, moved(points_mm, motion))
    columns = {
        "EQD2 max": ".1f",
        "From the shots": ".1f",
        "Sum mean": ".2f",
        "From the shots ": ".2f",
        "This course, max": ".2f",
    }
    table = Table(
        "Limit",
        columns | {"Coverage": ".3f", "Paddick": ".3f", "Time": ".2f", "With no course, at that max": ".2f"},
    )
    for limit in ("max=30", *(f"eqd2={gy:g}" for gy in options.eqd2)):
        plan, seconds = searched(returned, options.target, f"{name}:{limit}", unit)
        own_gy, summed = plan.dvhs[name].max_gy, core.summed_doses(returned, plan)[name]
        alone = searched(case, options.target, f"{name}:max={1.005 * own_gy:.2f}", unit)[1]
        new_gy = engine_for(plan.problem)[0].dose_at(plan.shots, points_mm)
        exact = (
            (eqd2_gy(old_gy, 1, 2) + eqd2_gy(new_gy, 1, 2)).max(),
            (old_gy + new_gy)[: len(inner_mm)].mean(),
        )
        sums = summed.eqd2.max_gy, exact[0], summed.physical.mean_gy, exact[1]
        table.add(limit, [*sums, own_gy, plan.indices[0].coverage, plan.indices[0].paddick, seconds, alone])


if __name__ == "__main__":
    main()
