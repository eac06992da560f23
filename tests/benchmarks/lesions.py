"""Find lesion, on lesions planted in a real head MRI, on its own tumour, and where there is nothing.

python -m tests.benchmarks.lesions FOLDER [--tumour TV] [--count 96] [--thick 2] [--oblique] [--harsh]
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import core
from core.geometry import Grid
from core.structures.mask import Mask, cell_lattice
from core.structures.operations import with_margin
from core.structures.region import sample_interior
from tests.benchmarks.common import Table, print_machine
from tests.support.planted import KINDS, Lesion, unit
from tests.support.planted_heads import with_thicker_slices
from tests.support.shapes import dice

SIZES_MM = ((3, 6), (6, 10), (10, 20), (20, 40))
LEAK = 2  # times the true volume


class Head:
    """Its brain is the largest even region, closed over ventricles and sulci."""

    def __init__(self, case, tumour):
        self.image, coarse = case.image, case.image.averaged(2.1)
        values = ndimage.gaussian_filter(coarse.values.astype(float), 0.5)
        is_even = ndimage.minimum_filter(values, 3) > 0.68 * ndimage.maximum_filter(values, 3)
        labels, _ = ndimage.label(ndimage.binary_erosion(is_even & (values > 0.5 * values.mean())))
        white = labels == np.bincount(labels.ravel())[1:].argmax() + 1

        def inward_mm(mask):
            return ndimage.distance_transform_edt(mask, coarse.grid.spacing_mm)

        depth_mm = inward_mm(inward_mm(~white) < 18) - 14
        inside = depth_mm > 0
        self.points_mm, self.depth_mm = coarse.grid.points_mm()[inside], depth_mm[inside]
        self.values, self.is_white = values[inside], white[inside]
        white_mm, step_mm = self.points_mm[self.is_white], 2 * self.image.grid.steps_mm[2]
        voxels = [self.image.grid.nearest_index(white_mm + offset).T for offset in (0, step_mm)]
        self.noise = (
            np.std(np.subtract(*(self.image.values[tuple(at)] for at in voxels), dtype=float)) / 2**0.5
        )
        self.to_tumour_mm = np.full(len(self.points_mm), np.inf)
        if tumour:
            self.to_tumour_mm = np.linalg.norm(self.points_mm - tumour.region.centroid_mm, axis=1) - 16

    def with_lesion(self, random, kind, sizes_mm, *, harsh=False):
        """It may reach the dura. One in four has a vessel laid against it."""
        diameter_mm = random.uniform(*sizes_mm)
        fits = (self.depth_mm > 0.4 * diameter_mm) & (self.to_tumour_mm > diameter_mm)
        center_mm = random.choice(self.points_mm[fits]) + random.uniform(-1, 1, 3)
        is_near = np.linalg.norm(self.points_mm - center_mm, axis=1) < diameter_mm / 2 + 12
        lesion = Lesion(kind, center_mm, diameter_mm, random, vessel=random.random() < 0.25, harsh=harsh)
        return lesion, lesion.planted_in(self.image, np.percentile(self.values[is_near], 70), self.noise)

    def empty_places(self, random, count):
        level = np.median(self.values[self.is_white])
        kinds = {
            "Brain": self.values > 0.6 * level,
            "Ventricle": (self.values < 0.45 * level) & (self.depth_mm > 15),
        }
        places = {name: self.points_mm[where & (self.to_tumour_mm > 0)] for name, where in kinds.items()}
        if self.to_tumour_mm.min() < np.inf:  # so it was taken with contrast
            places["Vessel"] = self.points_mm[(self.values > 1.4 * level) & (self.to_tumour_mm > 0)]
        return {name: random.choice(points_mm, count) for name, points_mm in places.items()}


def rescanned(image, random, center_mm, options):
    """With thicker slices, or on a tilted grid around the point."""
    if options.oblique:
        steps_mm = image.grid.steps_mm @ Rotation.from_rotvec(0.5 * unit(random)).as_matrix()
        shape = (80 / image.grid.spacing_mm).astype(int)
        grid = Grid.from_steps(shape, center_mm - shape / 2 @ steps_mm, steps_mm)
        image = replace(image, values=image.grid.interpolate(image.values, grid.points_mm(), 0), grid=grid)
    return with_thicker_slices(image, options.thick) if options.thick > 1 else image


def outlined(image, points_mm, seconds):
    """Empty where it is refused."""
    started = time.process_time()
    try:
        return core.outline_lesion(core.Case(grid=image.grid, image=image), points_mm).region
    except core.InputError:
        return Mask.empty(cell_lattice(image.grid))
    finally:
        seconds.append(time.process_time() - started)


def score(found, truth):
    return dice(found, truth), found.volume_mm3 / truth.volume_mm3


def summary(scores):
    """A refusal counts as a Dice of 0."""
    dices, ratios = np.transpose(scores)
    return [
        len(dices),
        dices.mean(),
        *np.percentile(dices, [50, 10, 0]),
        sum(ratios == 0),
        sum(ratios > LEAK),
    ]


def planted(head, options, table, seconds):
    scores = {}
    for number in range(options.count):
        random, sizes_mm = np.random.default_rng([options.seed, number]), SIZES_MM[number % len(SIZES_MM)]
        is_small = sizes_mm[0] < 6  # too small to show a centre
        kind = "solid" if is_small else KINDS[number // len(SIZES_MM) % len(KINDS)]
        lesion, image = head.with_lesion(random, kind, sizes_mm, harsh=options.harsh and not is_small)
        image = rescanned(image, random, lesion.center_mm, options)
        truth = lesion.truth(image.grid)
        for gesture, points_mm in (("click", lesion.click()), ("drag", lesion.drag(image.grid))):
            result = score(outlined(image, points_mm, seconds), truth)
            scores.setdefault((0, sizes_mm, f"{sizes_mm[0]} to {sizes_mm[1]} mm, {gesture}"), []).append(
                result
            )
            if not is_small:
                scores.setdefault((1, (), f"{lesion.kind.capitalize()}, {gesture}"), []).append(result)
    for key in sorted(scores):
        table.add(key[-1], summary(scores[key]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tumour", help="the name of its own lesion's contour")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=96, help="lesions to plant")
    parser.add_argument(
        "--clicks", type=int, default=30, help="in the tumour, and in each kind of empty place"
    )
    parser.add_argument("--thick", type=int, default=1, help="average this many slices into one")
    parser.add_argument("--oblique", action="store_true", help="tilt the slices by 29 degrees")
    parser.add_argument("--harsh", action="store_true", help="longer lesions, with fainter and thinner rims")
    options = parser.parse_args()
    case, seconds, random = core.open_case([options.folder]), [], np.random.default_rng(options.seed)
    tumour = options.tumour and case.structure(options.tumour)
    head = Head(case, tumour)
    columns = {"Tries": "d", "Mean Dice": ".2f", "Median": ".2f", "Tenth percentile": ".2f", "Worst": ".2f"}
    table = Table("Lesions", columns | {"Refused": "d", "Leaks": "d"})
    planted(head, options, table, seconds)
    if options.clicks:
        places = head.empty_places(random, options.clicks)
        if tumour:
            truth = Mask.from_region(tumour.region, cell_lattice(case.grid))
            clicks = sample_interior(with_margin(truth, -1.5), options.clicks)
            scores = [score(outlined(case.image, [click], seconds), truth) for click in clicks]
            table.add("Its own tumour, click", summary(scores))
            places["Beside the tumour"] = sample_interior(
                with_margin(truth, 5) - with_margin(truth, 2), options.clicks
            )
        print()
        table = Table(
            "No lesion", {"Tries": "d", "Clicks outlined": "d", "Drags outlined": "d", "Largest, cc": ".2f"}
        )
        for name, points_mm in places.items():
            halves_mm = random.uniform(2, 12, (len(points_mm), 1)) * unit(random, len(points_mm))
            drags = (
                []
                if name.startswith("Beside")
                else np.stack([points_mm - halves_mm, points_mm + halves_mm], 1)
            )
            clicked, dragged = (
                [outlined(case.image, each, seconds).volume_mm3 for each in gestures]
                for gestures in (points_mm[:, None], drags)
            )
            counts = [np.count_nonzero(each) if each else None for each in (clicked, dragged)]
            table.add(name, [len(points_mm), *counts, max(clicked + dragged) / 1000])
    first, median = seconds[0], np.median(seconds)
    print(f"\nProcessor seconds: first {first:.2f}, median {median:.2f}, most {max(seconds):.2f}.")
    print_machine()


if __name__ == "__main__":
    main()
