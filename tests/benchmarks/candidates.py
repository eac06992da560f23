"""Find candidates, on real heads as they are, and with lesions planted in them.

python -m tests.benchmarks.candidates DATA [--seed 100] [--scans 1] [--count 20] [--harsh]
"""

import argparse
import time
from pathlib import Path

import numpy as np

import core
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Role
from tests.benchmarks.common import Table, print_machine
from tests.support.planted import with_lesions
from tests.support.planted_heads import HEADS, PlainHead

LARGE_MM = 8


def candidates_in(image, brain):
    """Their regions, and the processor seconds."""
    structures = (core.Structure(name="Brain", role=Role.OTHER, region=brain),)
    started = time.process_time()
    found = core.find_lesions(core.Case(grid=image.grid, image=image, structures=structures))
    return [each.region for each in found], time.process_time() - started


def matched(found, truths):
    """For each lesion, the place of the first candidate whose centre is in it or that holds its centre."""
    places = []
    for truth in truths:
        hits = (
            n
            for n, each in enumerate(found)
            if n not in places
            and (truth.contains(each.centroid_mm[None])[0] or each.contains(truth.centroid_mm[None])[0])
        )
        places.append(next(hits, None) if truth.volume_mm3 else None)
    return places


def real_row(head):
    found, seconds = candidates_in(head.image, head.brain)
    truths = [Mask.from_region(each, cell_lattice(head.image.grid)) for each in head.lesions]
    if (place := next(iter(matched(found, truths)), None)) is None:
        return [None, None, len(found), seconds]
    return [place + 1, found[place].volume_mm3 / truths[0].volume_mm3, len(found) - 1, seconds]


def planted_scan(head, random, options):
    """For each lesion its diameter and its candidate's share of its volume; the false count; the seconds."""
    lesions, image = with_lesions(
        head.image, head.brain, random, options.count, avoided=head.lesions, harsh_share=options.harsh
    )
    found, seconds = candidates_in(image, head.brain)
    truths = [each.truth(image.grid) for each in lesions]
    places = matched(found, [*truths, *head.lesions])
    rows = [
        (lesion.diameter_mm, 0 if place is None else found[place].volume_mm3 / truth.volume_mm3)
        for lesion, truth, place in zip(lesions, truths, places, strict=False)
    ]
    return rows, len(found) - sum(place is not None for place in places), seconds


def summary(scans):
    diameters_mm, ratios = np.concatenate([rows for rows, _, _ in scans]).T
    is_found, is_large = ratios > 0, diameters_mm >= LARGE_MM
    return [
        len(ratios),
        is_found.mean(),
        is_found[is_large].mean(),
        (abs(np.log2(ratios[is_found])) < 1).mean(),
        max(false for _, false, _ in scans),
        max(seconds for _, _, seconds in scans),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real cases")
    parser.add_argument("--seed", type=int, default=100, help="the weights were fitted with seed 1")
    parser.add_argument("--scans", type=int, default=1, help="of each head")
    parser.add_argument("--count", type=int, default=20, help="lesions to plant in each")
    parser.add_argument("--harsh", action="store_true", help="longer lesions, with half the enhancement")
    options = parser.parse_args()
    heads = {name: PlainHead.named(options.data, name) for name in HEADS}
    table = Table(
        "As it is",
        {"Its lesion's place": "d", "Share of its volume": ".2f", "False": "d", "Processor seconds": ".1f"},
    )
    for name, head in heads.items():
        table.add(name, real_row(head))
    print()
    shares = dict.fromkeys(("Found", f"Found, from {LARGE_MM} mm", "Within twofold in volume"), ".0%")
    table, every = (
        Table("Planted", {"Lesions": "d"} | shares | {"Most false": "d", "Most seconds": ".1f"}),
        [],
    )
    for number, (name, head) in enumerate(heads.items()):
        scans = [
            planted_scan(head, np.random.default_rng([options.seed, number, n]), options)
            for n in range(options.scans)
        ]
        table.add(name, summary(scans))
        every += scans
    table.add("All", summary(every))
    print_machine()


if __name__ == "__main__":
    main()
