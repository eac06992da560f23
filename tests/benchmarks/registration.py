"""Registration of real heads: thin slabs, known motions, other people's heads, and loops of three scans."""

import argparse
import itertools
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import core
from core.imaging.agreement import levels_of, moved
from core.imaging.head import Head
from core.imaging.registration import align, motion_of
from core.structures.structure import Role
from tests.support.slabs import slab_of


def timed(fixed, moving):
    started = time.process_time()
    found = align(fixed, moving)
    return found.motion, f"{time.process_time() - started:.1f} s of processor time. {found.doubt or ''}"


def slabs(cases, count, random):
    """Cut from each head, given another contrast and a known offset; and one more from the next head."""
    heads = [case.image for case in cases.values()]
    for n, (name, head) in enumerate(zip(cases, heads, strict=True)):
        for donor in [head] * count + [heads[n - 1]] * (len(heads) > 1):
            thickness_mm, width_mm = random.choice([12, 20, 30, 45]), random.choice([110, 180])
            coarse = donor.averaged(4.0)
            middle_mm = coarse.grid.to_patient(ndimage.center_of_mass(levels_of(coarse)))
            center_mm = middle_mm + random.uniform(-1, 1, 3) * (8, 15, 40)
            slab = slab_of(donor, center_mm, thickness_mm=thickness_mm, width_mm=width_mm, random=random)
            offset = motion_of(random.uniform(-40, 40, 3), random.uniform(-1, 1, 3) * (15, 8, 8), center_mm)
            motion, told = timed(head, replace(slab, grid=slab.grid.transformed(offset)))
            error_mm = np.linalg.norm(moved(center_mm, motion @ offset) - center_mm)
            outcome = f"{error_mm:.2f} mm off" if donor is head else "another head"
            yield f"{name}, {thickness_mm} x {width_mm} mm: {outcome}, {told}"


def motions(cases, count, random):
    """Each head is moved, and scanned again with noise, on voxels of 1.5 to 4.5 mm."""
    for (name, case), _ in itertools.product(cases.items(), range(count)):
        targets = case.with_role(Role.TARGET)
        point_mm = targets[0].region.centroid_mm if targets else case.grid.center_mm
        offset = motion_of(random.uniform(-10, 10, 3), random.uniform(-10, 10, 3), case.grid.center_mm)
        fine = case.image.averaged(1.0)
        values = np.nan_to_num(fine.value_at(moved(fine.grid.points_mm(), np.linalg.inv(offset))))
        values += random.normal(0, 0.1 * values.std(), values.shape)
        again = replace(fine, values=values).averaged(random.choice([1.6, 3.1, 4.6]))
        motion, told = timed(case.image, again)
        error_mm = np.linalg.norm(moved(point_mm, motion @ offset) - point_mm)
        yield f"{name}, on voxels of {again.grid.spacing_mm.round(1)} mm: {error_mm:.2f} mm off, {told}"


def pairs(cases, *, are_one_patient):
    found = {}
    for fixed, moving in itertools.combinations(cases, 2):
        found[fixed, moving], told = timed(cases[fixed].image, cases[moving].image)
        yield f"{moving} onto {fixed}: {told}"
    for a, b, c in itertools.combinations(cases, 3) if are_one_patient else ():
        points_mm = Head.from_image(cases[a].image).points_mm
        around_mm = moved(points_mm, found[a, b] @ found[b, c] @ np.linalg.inv(found[a, c]))
        mean_mm = np.linalg.norm(around_mm - points_mm, axis=1).mean()
        yield f"The loop {a}, {b}, {c} closes within {mean_mm:.2f} mm, as a mean over the head."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heads", type=Path, nargs="+", help="files or folders of one series each")
    parser.add_argument("--slabs", type=int, default=0, help="of each head")
    parser.add_argument("--motions", type=int, default=0, help="of each MRI")
    parser.add_argument("--pairs", choices=("same", "different"), help="patients; the same gives loops")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases = {path.name: core.open_case([path]) for path in options.heads}
    random = np.random.default_rng(options.seed)
    for line in itertools.chain(
        slabs(cases, options.slabs, random) if options.slabs else (),
        motions(cases, options.motions, random),
        pairs(cases, are_one_patient=options.pairs == "same") if options.pairs else (),
    ):
        print(line, flush=True)


if __name__ == "__main__":
    main()
