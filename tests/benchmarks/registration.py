"""Thin slabs, cut from real heads and given another contrast and a known offset, registered back."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from core.dicom.volume import load_image
from core.imaging.agreement import levels_of, moved
from core.imaging.registration import align, motion_of
from tests.support.files import scan
from tests.support.slabs import slab_of


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heads", type=Path, nargs="+", help="folders of one series each")
    parser.add_argument("--slabs", type=int, default=8, help="of each head, and one more from the next head")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    heads = [load_image(scan([folder]).series[0]) for folder in options.heads]
    random = np.random.default_rng(options.seed)
    for n, (folder, head) in enumerate(zip(options.heads, heads, strict=True)):
        for donor in [head] * options.slabs + [heads[n - 1]] * (len(heads) > 1):
            thickness_mm, width_mm = random.choice([12, 20, 30, 45]), random.choice([110, 180])
            coarse = donor.averaged(4.0)
            middle_mm = coarse.grid.to_patient(ndimage.center_of_mass(levels_of(coarse)))
            center_mm = middle_mm + random.uniform(-1, 1, 3) * (8, 15, 40)
            slab = slab_of(donor, center_mm, thickness_mm=thickness_mm, width_mm=width_mm, random=random)
            offset = motion_of(random.uniform(-40, 40, 3), random.uniform(-1, 1, 3) * (15, 8, 8), center_mm)
            started = time.process_time()
            found = align(head, replace(slab, grid=slab.grid.transformed(offset)))
            error_mm = np.linalg.norm(moved(center_mm, found.motion @ offset) - center_mm)
            outcome = f"{error_mm:.2f} mm off" if donor is head else "another head"
            seconds = time.process_time() - started
            name = f"{folder.name}, {thickness_mm} x {width_mm} mm"
            print(f"{name}: {outcome}, {seconds:.1f} s of processor time. {found.doubt or ''}", flush=True)


if __name__ == "__main__":
    main()
