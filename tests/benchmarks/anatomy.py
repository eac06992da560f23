"""Outlines of the brain and the brainstem: on the template bent by known fields, and on real heads."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import core
from core.imaging.agreement import moved
from core.imaging.registration import motion_of
from core.structures.region import sample_interior
from tests.benchmarks.common import Table, print_machine
from tests.support.warped_heads import WarpedHead

_COLUMNS = {
    "Brain, cc": ".0f",
    "Brainstem, cc": ".1f",
    "Brain Dice": ".3f",
    "Brainstem Dice": ".3f",
    "Seconds": ".1f",
    "Processor seconds": ".1f",
}


def outlined(case):
    """The two structures, and the seconds that they took."""
    started = np.array([time.perf_counter(), time.process_time()])
    found = core.outline_anatomy(case)
    return found, np.array([time.perf_counter(), time.process_time()]) - started


def dice_after(motion, first, second):
    shared_cc = first.volume_cc * second.region.contains(moved(sample_interior(first.region, 50_000), motion))
    return 2 * shared_cc.mean() / (first.volume_cc + second.volume_cc)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heads", type=Path, nargs="*", help="cases with a T1 MRI")
    parser.add_argument("--warps", type=int, default=4)
    options = parser.parse_args()
    table = Table("Scan", _COLUMNS)
    for path in options.heads:
        case = core.open_case([path])
        upright, seconds = outlined(case)
        table.add(path.name, [*(each.volume_cc for each in upright), None, None, *seconds])
        motion = motion_of((0, 0, 0), (20, 0, 0), case.grid.center_mm)
        image = replace(case.image, grid=case.grid.transformed(motion))
        tilted, seconds = outlined(core.Case(grid=image.grid, image=image))
        dices = [dice_after(motion, *pair) for pair in zip(upright, tilted, strict=True)]
        table.add("tilted 20°, against upright", [*(each.volume_cc for each in tilted), *dices, *seconds])
    for seed in range(options.warps):
        random, skull = np.random.default_rng(seed), seed % 2 == 0
        head = WarpedHead(seed, tuple(random.uniform(-20, 20, 3)), size=random.uniform(0.82, 0.96))
        found, seconds = outlined(head.case(skull=skull, voxel_mm=1.5))
        dices = [head.overlap(each.name.lower(), each.region)[0] for each in found]
        name = f"warp {seed}, {'with a skull' if skull else 'stripped'}"
        table.add(name, [*(each.volume_cc for each in found), *dices, *seconds])
    print_machine()


if __name__ == "__main__":
    main()
