"""The frame's fit on real scans, as they are and spoilt in many ways, against fits made another way.

python -m tests.benchmarks.frame DATA_FOLDER
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import core
from core.geometry import Grid
from core.imaging.frame import RODS

_DIRECTIONS = np.random.default_rng(0).normal(size=(2000, 3))
SPHERE_MM = 100 + 50 * _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


def sliced(image, *parts):
    parts = (*parts, *[slice(None)] * (3 - len(parts)))
    starts, _, strides = np.array([p.indices(n) for p, n in zip(parts, image.grid.shape, strict=True)]).T
    values, grid = image.values[parts], image.grid
    steps_mm = grid.steps_mm * strides[:, None]
    return replace(
        image, values=values, grid=Grid.from_steps(values.shape, grid.to_patient(starts), steps_mm)
    )


def resampled(image, spacing_mm, degrees=(0, 0, 0)):
    """Onto other voxels around the same centre. Thick slices are averaged, as a scanner's are."""
    old = image.grid
    steps_mm = Rotation.from_euler("xyz", degrees, degrees=True).apply(
        old.directions * np.c_[list(spacing_mm)]
    )
    shape = (np.array(old.shape) * old.spacing_mm / spacing_mm).astype(int)
    grid = Grid.from_steps(tuple(shape), old.center_mm - (shape - 1) / 2 @ steps_mm, steps_mm)
    widths = np.maximum(np.divide(spacing_mm, old.spacing_mm) // 2 * 2 - 1, 1).astype(int)
    values = ndimage.affine_transform(
        ndimage.uniform_filter(image.values, widths),
        np.linalg.solve(old.steps_mm.T, steps_mm.T),
        old.to_index(grid.origin_mm),
        grid.shape,
        order=1,
        cval=np.percentile(image.values[:, ::8, ::8], 20),
    )
    return replace(image, values=values, grid=grid)


def erased(image, truth, is_erased):
    """`is_erased` takes a rod and a Leksell Z. Air takes the place of each such mark."""
    values, grid = image.values.copy(), image.grid
    air, reach = np.percentile(values[:, ::8, ::8], 20), int(5 / grid.spacing_mm[1])
    for rod in RODS:
        top, bottom = grid.to_index(truth.to_patient([rod.top_mm, rod.bottom_mm]))
        for index in range(grid.shape[0]):
            share = (index - top[0]) / (bottom[0] - top[0])
            _, row, column = np.rint(top + share * (bottom - top)).astype(int)
            if is_erased(rod, 40 + 120 * share):
                rows, columns = (slice(max(n - reach, 0), max(n + reach + 1, 0)) for n in (row, column))
                values[index, rows, columns] = air
    return replace(image, values=values)


def cropped(image, truth, axis, low_mm, high_mm):
    """To a range of one Leksell coordinate."""
    ends = np.where(np.arange(3) == axis, np.c_[[low_mm, high_mm]], 100)
    along = 2 - axis
    start, stop = np.sort(image.grid.to_index(truth.to_patient(ends))[:, along]).clip(0).astype(int)
    return sliced(image, *[slice(None)] * along, slice(start, stop))


def variants(image, truth):
    chance, back = np.random.default_rng(1), slice(None, None, -1)
    yield "as it is", image
    yield "slices in reverse order", sliced(image, back)
    yield "rows and columns reversed", sliced(image, slice(None), back, back)
    yield "every third slice", sliced(image, slice(None, None, 3))
    yield "resampled to 1 mm", resampled(image, (1, 1, 1))
    yield "resampled to 5 x 1.5 x 1.5 mm", resampled(image, (5, 1.5, 1.5))
    yield "resampled 12° oblique", resampled(image, (2, 1, 1), (12, -3, 4))
    yield "cropped to Z over 100", cropped(image, truth, 2, 100, 300)
    yield "cropped to Z under 100", cropped(image, truth, 2, -100, 100)
    yield "cropped to 30 mm of Z", cropped(image, truth, 2, 115, 145)
    yield "cropped to 10 mm of Z", cropped(image, truth, 2, 95, 105)
    yield "cropped to Y over 55", cropped(image, truth, 1, 55, 300)
    yield "cropped to Y under 145", cropped(image, truth, 1, -100, 145)
    yield "cropped to X over 20", cropped(image, truth, 0, 20, 300)
    yield "30% of marks erased", erased(image, truth, lambda *_: chance.random() < 0.3)
    yield "60% of marks erased", erased(image, truth, lambda *_: chance.random() < 0.6)
    yield (
        "30 mm of diagonals erased",
        erased(image, truth, lambda r, z: r.name == "diagonal" and 85 < z < 115),
    )
    yield "one diagonal erased", erased(image, truth, lambda r, _: r[:2] == ("left", "diagonal"))
    yield "all diagonals erased", erased(image, truth, lambda r, _: r.name == "diagonal")
    yield "all marks erased", erased(image, truth, lambda *_: True)
    yield "wrong: head to foot", replace(image, values=image.values[::-1])
    yield "wrong: front to back", replace(image, values=image.values[:, ::-1])


def main(data):
    for name, reference in json.loads((data / "frames.json").read_text()).items():
        truth = core.Frame(reference["patient_to_leksell"])
        print(name)
        for label, image in variants(core.open_case([data / name]).image, truth):
            started = time.process_time()
            try:
                frame = core.find_frame(image)
            except core.InputError as error:
                print(f"  {label:32}refused: {error}")
                continue
            off_mm = np.linalg.norm(frame.to_leksell(truth.to_patient(SPHERE_MM)) - SPHERE_MM, axis=1).max()
            outcome = (
                f"{frame.summary}; {len(frame.warnings)} warnings; {time.process_time() - started:.1f} s"
            )
            print(f"  {label:32}{off_mm:.2f} mm off; {outcome}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
