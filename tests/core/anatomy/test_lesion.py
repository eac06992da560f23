from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import core
from core.anatomy.lesion import LesionFinder
from core.autocontour import with_neck
from core.demo.phantom import cached_demo
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.write import save
from core.structures.mask import Mask, cell_lattice
from core.structures.operations import with_margin
from core.structures.region import sample_interior
from core.structures.structure import Role
from tests.support import shapes
from tests.support.planted import KINDS, Lesion

GRID = shapes.grid()
BRAIN, NOISE = 400, 20
CENTER = np.array([1.3, -2.1, 0.4])


def brain_with(enhancement=lambda points: 0, on=GRID):
    noise = np.random.default_rng(0).normal(0, NOISE, on.shape)
    return shapes.image(on, lambda points: BRAIN * (1 + enhancement(points)) + noise)


def within(radius_mm, offsets_mm):
    return np.clip(radius_mm + 0.5 - np.linalg.norm(offsets_mm, axis=-1), 0, 1)


def found(image, *points_mm):
    return core.outline_lesion(core.Case(grid=image.grid, image=image), points_mm).region


def truth_of(case, name):
    return Mask.from_region(case.structure(name).region, cell_lattice(case.grid))


def dice_from_clicks(image, truth, count):
    return [shapes.dice(found(image, at), truth) for at in sample_interior(with_margin(truth, -1.5), count)]


def test_the_real_schwannoma_from_any_click_and_not_from_beside_it(shared):
    case = core.open_case([shared / "data/vs-seg-001"])
    truth = truth_of(case, "TV")
    assert min(dice_from_clicks(case.image, truth, 6)) >= 0.92
    for beside in sample_interior(with_margin(truth, 5) - with_margin(truth, 3), 5):
        with pytest.raises(core.InputError, match="no lesion"):
            found(case.image, beside)


def test_one_click_holds_the_real_schwannomas_tail(shared):
    case = core.open_case([shared / "data/vs-seg-001"])
    inside_mm = sample_interior(case.structure("TV").region, 60_000)
    cells = found(case.image, inside_mm.mean(0))
    assert cells.contains(inside_mm[inside_mm[:, 0] > inside_mm[:, 0].max() - 3]).mean() > 0.65
    assert len(cells.pieces()) == 1


@pytest.mark.parametrize("visit", ["2020-01-07", "2020-05-20", "2020-11-10"])
def test_a_real_metastasis_from_any_click(shared, visit):
    case = core.open_case([shared / "data/follow-up" / visit])
    dices = dice_from_clicks(case.image, truth_of(case, "tumour"), 4)
    assert min(dices) >= 0.75
    assert np.ptp(dices) < 0.05


@pytest.mark.parametrize(("length_mm", "is_held"), [(7, True), (40, False)], ids=["tail", "vessel"])
def test_what_leads_into_bone_is_held_only_if_it_ends(length_mm, is_held):
    def enhancement(points):
        along_mm = points[..., 0] - 8
        radius_mm = 2.6 - 1.2 * (along_mm / length_mm).clip(0, 1)
        tail = within(radius_mm, points[..., 1:]) * (along_mm > -4) * (along_mm < length_mm)
        return np.maximum(1.8 * np.maximum(within(8, points), tail) + 0.1, points[..., 0] < 5) - 1

    cells = found(brain_with(enhancement), (0, 0, 0))
    assert cells.contains(np.array([(x_mm, 0, 0.5) for x_mm in (11.5, 13, 14)])).tolist() == [is_held] * 3


def test_a_click_on_a_bright_nodule_gives_the_whole_of_a_dim_lesion():
    image = brain_with(lambda points: 0.25 * within(7, points) + 0.8 * within(3, points - (3, 0, 0)))
    assert shapes.dice(found(image, (3, 0, 0)), shapes.ball_mask(GRID, (0, 0, 0), 7)) >= 0.85


@pytest.mark.parametrize("noise", [0, 80])
def test_the_demo_and_a_noisier_copy(demo, noise):
    values = demo.image.values + noise * np.random.default_rng(0).standard_normal(demo.grid.shape, np.float32)
    assert min(dice_from_clicks(replace(demo.image, values=values), truth_of(demo, "Tumour"), 2)) >= 0.9


def test_each_metastasis_of_the_demo_becomes_the_next_target():
    case = core.open_case([cached_demo("metastases")])
    for each in case.with_role(Role.TARGET):
        lesion = core.outline_lesion(case, each.region.centroid_mm)
        assert shapes.dice(lesion.region, truth_of(case, each.name)) >= (
            0.85 if each.volume_cc > 0.11 else 0.7
        )
    assert (lesion.name, lesion.role) == ("Met 9", Role.TARGET)
    assert lesion.color not in [each.color for each in case.structures]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_each_kind_beside_a_vessel_by_click_and_by_drag(seed, kind):
    lesion = Lesion(kind, CENTER, 15, np.random.default_rng(seed), vessel=True)
    image = lesion.planted_in(brain_with(), BRAIN, NOISE)
    for points in (lesion.click(), lesion.drag(GRID)):
        assert shapes.dice(found(image, *points), lesion.truth(GRID)) >= 0.85


def test_a_ring_on_thick_oblique_slices():
    on = shapes.grid((18, 70, 70), (3, 0.8, 0.8), Rotation.from_rotvec((0.4, -0.3, 0.2)).as_matrix())
    lesion = Lesion("ring", CENTER, 18, np.random.default_rng(0))
    image = lesion.planted_in(brain_with(on=on), BRAIN, NOISE)
    assert shapes.dice(found(image, *lesion.drag(on)), lesion.truth(on)) >= 0.85


@pytest.mark.parametrize(("diameter_mm", "error_mm"), [(3.5, 0.4), (8, 0.3), (40, 0.3)])
def test_a_ball_has_its_size_and_place_from_a_click_near_its_edge(diameter_mm, error_mm):
    image = brain_with(lambda points: within(diameter_mm / 2, points - CENTER))
    cells = found(image, np.add(CENTER, (0, 0.4 * diameter_mm, 0)))
    assert (6 * cells.volume_mm3 / np.pi) ** (1 / 3) == pytest.approx(diameter_mm, abs=error_mm)
    assert cells.centroid_mm == pytest.approx(CENTER, abs=0.4)


@pytest.mark.parametrize(
    "stored",
    [
        lambda image: replace(image, values=(image.values / 1000).astype(np.float32)),
        lambda image: replace(image, values=image.values - 600),
        lambda image: replace(image, values=2000 - image.values, inverted=True),
    ],
    ids=["scaled", "shifted", "inverted"],
)
def test_how_the_values_are_stored_does_not_matter(stored):
    image = brain_with(lambda points: within(5, points - CENTER) + within(26, points) - 1)
    assert shapes.dice(found(stored(image), CENTER), found(image, CENTER)) > 0.97


def test_a_lesion_on_ct_against_bone():
    def head(points):
        return 35 + 35 * within(6, points - CENTER) + 1000 * np.clip(points[..., 0] - CENTER[0] - 6, 0, 1)

    image = shapes.image(GRID, lambda p: head(p) + np.random.default_rng(0).normal(0, 4, GRID.shape), "CT")
    assert shapes.dice(found(image, CENTER), shapes.ball_mask(GRID, CENTER, 6)) >= 0.85


def test_a_lesion_that_the_last_slice_cuts_stays_in_the_image():
    center = np.array([0, 0, 27.0])
    cells = found(brain_with(lambda points: within(7, points - center)), center)
    assert shapes.dice(cells, shapes.ball_mask(GRID, center, 7)) >= 0.9


def test_a_stroke_inside_a_lesion_counts_as_a_click():
    image = brain_with(lambda points: within(10, points))
    assert shapes.dice(found(image, (-2, 0, 0), (3, 1, 0)), found(image, (0, 0, 0))) > 0.98


def test_the_slider_and_a_click_outside_grow_the_outline():
    finder, lattice = LesionFinder(brain_with(lambda p: within(6, p)), np.zeros((1, 3))), cell_lattice(GRID)
    volumes = [finder.outline(lattice, size).volume_mm3 for size in (0.25, 0.5, 1)]
    assert volumes == pytest.approx([shapes.ball_mm3(radius) for radius in (5, 6, 8)], rel=0.08)
    lobe = finder.lobe_to(np.array([8.5, 0, 0.75]), lattice)
    assert lobe.contains(np.array([(8.5, 0, 0.75), (7, 0, 0.75), (0, 7, 0.75)])).tolist() == [
        True,
        True,
        False,
    ]
    assert (lobe - finder.outline(lattice)).volume_mm3 < 0.15 * volumes[1]
    assert finder.lobe_to(np.array([12.0, 0, 0]), lattice) is None


def test_an_outline_is_exported_cell_for_cell(demo, tmp_path):
    lesion = core.outline_lesion(demo, [demo.structure("Tumour").region.centroid_mm])
    save(structure_set_object(replace(demo, structures=(lesion,))), tmp_path / "rs.dcm")
    read = core.open_case([tmp_path / "rs.dcm"]).structure("Lesion 1").region
    assert shapes.dice(Mask.from_region(read, lesion.region.lattice), lesion.region) == 1


@pytest.mark.parametrize("points", [[(0, 0, 0)], [(-3, 0, 0), (3, 0, 0)]], ids=["click", "drag"])
@pytest.mark.parametrize(
    ("enhancement", "cause"),
    [
        (lambda p: 0, "brighter"),
        (lambda p: -0.7 * within(4, p), "brighter"),
        (lambda p: within(6, p - (12, 0, 0)), "brighter"),
        (lambda p: within(2.5, np.cross(p, (0, 0.6, 0.8))), "vessel"),
    ],
    ids=["brain", "ventricle", "beside a lesion", "vessel"],
)
def test_where_there_is_no_lesion_it_says_so(enhancement, cause, points):
    with pytest.raises(core.InputError, match=f"no lesion.*{cause}"):
        found(brain_with(enhancement), *points)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([(500, 0, 0)], "outside the image"),
        ([(-40, 0, 0), (40, 0, 0)], "80 mm long"),
        ([(0, 0, 0)], "no lesion"),
        *((bad, "one point") for bad in ([], [(0, 0)], [(0, 0, np.nan)], [(0, 0, 0)] * 3, ["here"])),
    ],
)
def test_bad_points_and_a_blank_image(points, cause):
    with pytest.raises(core.InputError, match=cause):
        found(shapes.image(GRID, lambda p: 0 * p[..., 0]), *points)


def test_without_an_image():
    with pytest.raises(core.InputError, match="no image"):
        core.outline_lesion(core.Case(grid=GRID), [(0, 0, 0)])


def test_a_thin_piece_is_joined_across_a_gap():
    lesion, piece = shapes.ball_mask(GRID, (0, 0, 0), 6), shapes.ball_mask(GRID, (9.5, 0, 0), 1.3)
    joined = lesion | with_neck(lesion, piece)
    assert len(joined.pieces()) == 1
    assert (joined - lesion - piece).volume_mm3 < 25
