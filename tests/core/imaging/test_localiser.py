import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import core
from core.geometry import Grid
from core.imaging.image import Image
from core.imaging.localiser import best_frame, fault_of, with_slices_dropped
from tests.support import shapes

AROUND = 100 + 50 * np.vstack([np.eye(3), -np.eye(3)])
SIDES = [
    ((x, a, 40), (x, b, 160)) for x in (5, 195) for a, b in ((40, 40), (40, 160), (160, 160))
]  # fmt: skip
FRONT = [((a, 215, 40), (b, 215, 160)) for a, b in ((40, 40), (40, 160), (160, 160))]
ENDS = [((x, 40, z), (x, 160, z)) for x in (5, 195) for z in (40, 160)]
SCREWS = [((x, 165, 60), (x, 175, 170)) for x in (20, 180)] + [((-8, 44, 90), (40, 50, 95))]
AXIAL = shapes.grid((26, 210, 190), (5.0, 1.2, 1.2))


def pose(degrees, shift_mm):
    """Patient to Leksell, straight from its definition."""
    matrix, axes = np.eye(4), np.diag([1, -1, -1])
    matrix[:3, :3] = axes @ Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    matrix[:3, 3] = 100 + axes @ shift_mm
    return matrix


def scan(matrix, rods=SIDES + ENDS + SCREWS, on=AXIAL, modality="MR", bubble=None):
    at = (on.points_mm() @ matrix[:3, :3].T + matrix[:3, 3]).astype(np.float32)
    noise = np.random.default_rng(0).normal(0, 1, on.shape)
    is_head = np.linalg.norm((at - 100) / (75, 92, 85), axis=-1) < 1
    air, bright = (-1000, 2500) if modality == "CT" else (0, 700)
    values = is_head * (1000.0 if modality == "CT" else 400 + 90 * noise)
    if modality == "CT":
        values[(np.abs(np.abs(at[..., 0] - 100) - 96) < 2.5) & (np.abs(at[..., 1] - 100) < 80)] = 1100
    outside, inks = at[~is_head], 0
    for start, end in np.array(rods, np.float32).reshape(-1, 2, 3):
        along = np.clip((outside - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
        off = outside - start - along[:, None] * (end - start)
        inks = np.maximum(inks, np.exp(-np.einsum("nx,nx->n", off, off) / 3))
    if bubble:
        inks = inks * (np.linalg.norm(outside - bubble, axis=1) > 7)
    values[~is_head] += bright * inks
    return Image(
        values=np.rint(air + np.abs(values + 12 * noise)).astype(np.int16), grid=on, modality=modality
    )


def off_mm(frame, matrix):
    return np.linalg.norm(frame.to_leksell(core.Frame(matrix).to_patient(AROUND)) - AROUND, axis=1).max()


@pytest.fixture(scope="module")
def plain():
    matrix = pose((3, -2, 4), (2, -4, 6))
    return matrix, scan(matrix)


SAGITTAL = Grid.from_steps((170, 44, 130), (110, -84, 54), [(-1.3, 0, 0), (0, 0, -2.5), (0, 1.3, 0)])


@pytest.mark.parametrize(
    ("degrees", "shift_mm", "options"),
    [
        ((0, 0, 0), (0, 0, 0), {"bubble": (195, 46, 100)}),
        ((-14, 6, -9), (-3, 8, -12), {"modality": "CT", "rods": SIDES + FRONT + SCREWS}),
        ((5, 1, 2), (0, 3, 70), {}),  # only the lower part is in view
        ((2, -3, 1), (1, -78, 0), {}),  # and here, no posterior rod
        ((4, 2, -3), (1, 2, 0), {"on": SAGITTAL}),
        (
            (1, 2, 3),
            (32, 4, 0),
            {"modality": "CT", "rods": SIDES + FRONT},
        ),  # the front stands in for the left
    ],
)
def test_a_box_at_a_known_pose(degrees, shift_mm, options):
    matrix = pose(degrees, shift_mm)
    frame = core.find_frame(scan(matrix, **options))
    assert off_mm(frame, matrix) < 0.15
    assert frame.mean_error_mm < 0.2
    assert bool(frame.warnings) == (max(np.abs(shift_mm[:2])) > 30)


def test_slices_that_moved_show_and_can_be_dropped(plain):
    matrix, image = plain
    values = image.values.copy()
    values[10:12] = np.roll(values[10:12], 2, axis=2)
    frame = core.find_frame(replace(image, values=values))
    assert off_mm(frame, matrix) < 0.15
    assert "worse than clinics accept" in frame.warnings[0]
    moved = {each.slice_index: each.mean_mm for each in frame.slice_errors if each.max_mm > 1}
    assert moved == pytest.approx({10: 2.4, 11: 2.4}, abs=0.2)
    better = with_slices_dropped(frame, moved)
    assert (better.warnings, fault_of(better), better.marks) == ((), "", frame.marks)
    assert better.max_error_mm < 0.5
    asked = core.find_frame(replace(image, values=values), dropped_slices=[10, 11, 99])
    assert (asked, asked.dropped_slices) == (better, {10, 11})


def test_a_fit_that_rests_on_part_of_the_box_says_which(plain):
    matrix, image = plain
    frame = core.find_frame(scan(matrix, SIDES[:4] + SIDES[5:]))
    assert off_mm(frame, matrix) < 0.15
    assert "(rods: left diagonal)" in frame.warnings[0]
    short = with_slices_dropped(core.find_frame(image), {*range(26)} - {*range(9, 15)})
    assert "span only 3" in short.warnings[0]


def stretched(image, factors):
    grid = image.grid
    return replace(
        image, grid=Grid.from_steps(grid.shape, grid.origin_mm, grid.steps_mm * np.array(factors)[:, None])
    )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda image: None, "no image"),
        (lambda image: scan(pose((0, 0, 0), (0, 0, 0)), SCREWS), "No Leksell frame"),
        (lambda image: replace(image, values=0 * image.values), "No Leksell frame"),
        (lambda image: replace(image, values=image.values[:, ::-1]), "No Leksell frame"),
        (lambda image: replace(image, values=image.values * (np.arange(190) > 40)), "only one"),
        (
            lambda image: replace(image, values=image.values * (abs(np.c_[:26] - 12) < 2)[..., None]),
            "too little",
        ),
        (lambda image: stretched(image, (1, 1.02, 1.02)), "fits badly"),
        (lambda image: stretched(image, (1.04, 1, 1)), "slice positions"),
    ],
)
def test_a_scan_that_cannot_give_the_frame_is_refused(plain, spoil, cause):
    with pytest.raises(core.InputError, match=cause):
        core.find_frame(spoil(plain[1]))


def test_it_can_be_cancelled(plain):
    with pytest.raises(core.Cancelled):
        best_frame(plain[1], cancelled=lambda: True)


@pytest.mark.parametrize("name", ["framed-ct", "vs-seg-001/mri"])
def test_real_scans_against_fits_made_another_way(shared, name):
    reference = json.loads((shared / "data/frames.json").read_text())[name]
    frame = core.find_frame(core.open_case([shared / "data" / name]).image)
    assert off_mm(frame, reference["patient_to_leksell"]) < 0.3
    assert frame.warnings == ()
