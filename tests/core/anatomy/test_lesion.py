from dataclasses import replace

import numpy as np
import pytest

import core
from core.anatomy.lesion import LesionFinder
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.write import save
from core.structures.mask import Mask, cell_lattice
from core.structures.operations import with_margin
from core.structures.region import sample_interior
from tests.support import shapes


def dice_from_clicks(case, name, image, count):
    truth = Mask.from_region(case.structure(name).region, cell_lattice(case.grid))
    clicks = sample_interior(with_margin(truth, -2.5), count)
    return [shapes.dice(LesionFinder(image, click[None]).outline(truth.lattice), truth) for click in clicks]


def test_the_real_schwannoma_from_any_click(shared):
    case = core.open_case([shared / "data/vs-seg-001"])
    assert min(dice_from_clicks(case, "TV", case.image, 10)) >= 0.85


@pytest.mark.parametrize("noise", [0, 80])
def test_the_demo_and_a_noisier_copy(demo, noise):
    values = demo.image.values + noise * np.random.default_rng(0).standard_normal(demo.grid.shape, np.float32)
    assert min(dice_from_clicks(demo, "Tumour", replace(demo.image, values=values), 4)) >= 0.9


def test_the_slider_grows_the_outline(demo):
    finder = LesionFinder(demo.image, demo.structure("Tumour").region.centroid_mm[None])
    volumes = [finder.outline(cell_lattice(demo.grid), size).volume_mm3 for size in (0.2, 0.5, 0.7)]
    assert volumes[0] < volumes[1] < volumes[2]


def test_an_outline_is_exported_cell_for_cell(demo, tmp_path):
    tumour, lattice = demo.structure("Tumour"), cell_lattice(demo.grid)
    found = LesionFinder(demo.image, tumour.region.centroid_mm[None]).outline(lattice)
    case = replace(demo, structures=(replace(tumour, region=found),))
    save(structure_set_object(case), tmp_path / "rs.dcm")
    read = Mask.from_region(core.open_case([tmp_path / "rs.dcm"]).structure("Tumour").region, lattice)
    assert shapes.dice(read, found) == 1


@pytest.mark.parametrize(("click", "cause"), [((0, 0, 0), "brighter"), ((500, 0, 0), "outside")])
def test_a_click_on_nothing_says_so(click, cause):
    dark_spot = shapes.image(shapes.grid(), lambda p: 100 * (np.linalg.norm(p, axis=-1) > 6))
    with pytest.raises(core.InputError, match=cause):
        LesionFinder(dark_spot, np.array([click], float))
