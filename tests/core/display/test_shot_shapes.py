import numpy as np
import pytest

import core
from core.display import Orientation, Plane, ray_entry_mm, shot_surface, surface_section
from core.dose.engine import DoseEngine
from tests.support import shapes

MACHINE = core.built_in_machine(192)


@pytest.mark.parametrize("seed", range(4))
def test_a_mixed_shot_is_its_half_maximum_isodose_at_the_scale_of_the_spheres(seed):
    random = np.random.default_rng(seed)
    sizes_mm = [4, 16, *random.choice([0, 4, 8, 16], 6).tolist()]
    shot = core.Shot((0, 0, 0), 4, 1, gamma_deg=int(random.choice([70, 90, 110]))).with_sectors(sizes_mm)
    points_mm, engine = shot_surface(shot, MACHINE, None).reshape(-1, 3), DoseEngine(MACHINE, 1.0)
    errors = {
        ratio: np.abs(engine.dose_at([shot], points_mm / ratio) / engine.central_rate(shot) - 0.5).mean()
        for ratio in np.arange(0.5, 1, 0.01)
    }
    ratio = min(errors, key=errors.get)
    assert 0.65 < ratio < 0.85
    assert errors[ratio] < 0.02


def test_a_spheres_section_and_a_rays_entry_are_those_of_geometry():
    offsets_mm = shot_surface(core.Shot((0, 0, 0), 16, 1), MACHINE, None)
    plane = Plane.from_grid(shapes.grid(rotation=shapes.OBLIQUE), Orientation.CORONAL)
    index = plane.index_at((0, 0, 0)) + 3
    radii_mm = np.linalg.norm(surface_section(offsets_mm, plane, index), axis=1)
    assert radii_mm == pytest.approx(np.sqrt(64 - plane.height_mm(index) ** 2), abs=0.1)
    assert not len(surface_section(offsets_mm, plane, index + 20))
    down = np.array([0.0, 0, -2])
    assert ray_entry_mm(offsets_mm, np.array([4.8, 0, 50]), down) == pytest.approx(50 - 6.4, abs=0.21)
    assert ray_entry_mm(offsets_mm, np.array([8.5, 0, 50]), down) == np.inf
    assert ray_entry_mm(offsets_mm, np.array([0.0, 0, -50]), down) == np.inf
