"""Shapes and images whose true measures are known in closed form."""

import numpy as np
from scipy.spatial.transform import Rotation

import core
from core.case.identity import Identity
from core.geometry import Grid
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Role

IDENTITY = Identity(
    patient_name="Test^Case", patient_id="T1", study_uid="1.2.3.1", frame_of_reference_uid="1.2.3.2"
)
OBLIQUE = Rotation.from_euler("xyz", (17, -11, 23), degrees=True).as_matrix()


def ring(center, radii, count=64):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([radii[0] * np.cos(angles), radii[1] * np.sin(angles), 0 * angles]) + center


def square(half, z, x=0.0):
    return np.array(
        [(x - half, -half, z), (x + half, -half, z), (x + half, half, z), (x - half, half, z)], float
    )


def ellipsoid_rings(center, radii, step_mm=1.0):
    heights = np.arange(-radii[2] + step_mm / 2, radii[2], step_mm)
    return [
        ring(np.add(center, (0, 0, z)), np.multiply(radii, np.sqrt(1 - (z / radii[2]) ** 2))) for z in heights
    ]


def ellipsoid(center, radii, step_mm=1.0):
    return ContourStack.from_rings(ellipsoid_rings(center, radii, step_mm))


def ball(center, radius_mm, step_mm=0.25):
    return ellipsoid(center, [radius_mm] * 3, step_mm)


def ball_mm3(radius_mm):
    return 4 / 3 * np.pi * radius_mm**3


def structure(region, name="TV", role=Role.TARGET):
    return core.Structure(name=name, role=role, region=region)


def target(region, name="TV", dose_gy=13.0):
    return core.Target(structure(region, name), dose_gy)


def avoid(region, name="Organ", **limits):
    return core.Avoid(structure(region, name, Role.CRITICAL), **limits)


def grid(shape=(40, 80, 72), spacing_mm=(1.5, 0.7, 0.8), rotation=None):
    """Centred on the origin, and axial unless it is rotated."""
    steps = np.eye(3)[::-1] * np.array(spacing_mm)[:, None] @ (np.eye(3) if rotation is None else rotation.T)
    return Grid.from_steps(shape, -(np.array(shape) - 1) / 2 @ steps, steps)


def image(on, function, modality="MR"):
    values = np.rint(function(on.points_mm())).astype(np.int16)
    return Image(values=values, grid=on, modality=modality, series_uid="1.2.3.3", description="Test")


def ramp(points_mm):
    """Linear, so that interpolation is exact, and different along each axis, so that no flip goes unseen."""
    return 2000 + np.asarray(points_mm) @ (20.0, 11.0, 5.0)


def mask(on, is_inside):
    lattice = cell_lattice(on)
    return Mask.from_cells(lattice, np.zeros(3, int), is_inside(lattice.points_mm()))


def ball_mask(on, center, radius_mm):
    return mask(on, lambda points: np.linalg.norm(points - center, axis=-1) <= radius_mm)


def case(*structures, on=None):
    on = on or grid()
    return core.Case(grid=on, image=image(on, ramp), structures=structures, identity=IDENTITY)


def dice(a, b):
    return 2 * (a & b).volume_mm3 / (a.volume_mm3 + b.volume_mm3)
