"""What the demos are scanned on: the voxels, the blur and the noise, and the tracing of shapes on slices."""

from collections.abc import Iterable

import numpy as np

from core.demo import anatomy
from core.demo.cases import DemoStructure
from core.geometry import Floats, Grid
from core.structures.contours import ContourStack
from core.structures.polygons import level_lines
from core.structures.structure import Structure, unused_color

HEAD_GRID = Grid.from_steps((116, 280, 224), (-89.2, -117.6, -86.0), np.eye(3)[::-1] * [[1.5], [0.8], [0.8]])
BOX_COLUMNS = 20  # on each side of the head, for the localiser
FRAMED_GRID = HEAD_GRID.window((0, 0, -BOX_COLUMNS), np.add(HEAD_GRID.shape, (0, 0, 2 * BOX_COLUMNS)))
SLICES_AT_ONCE = 4
_EDGE_MM = 1.1  # the partial-volume blur
MR_NOISE, CT_NOISE_HU = 11.0, 3.5


def share_inside(field: anatomy.Field) -> Floats:
    """Return how much of each voxel a shape fills."""
    return np.clip(0.5 - field / _EDGE_MM, 0, 1)


def ticks_mm(axis: int) -> Floats:
    return FRAMED_GRID.origin_mm[2 - axis] + np.arange(FRAMED_GRID.shape[axis]) * FRAMED_GRID.spacing_mm[axis]


def traced(outlined: Iterable[DemoStructure]) -> tuple[Structure, ...]:
    structures: list[Structure] = []
    for each in outlined:
        color = unused_color(each.role, [structure.color for structure in structures])
        structures.append(Structure(name=each.name, role=each.role, color=color, region=_trace(each)))
    return tuple(structures)


def _trace(outlined: DemoStructure) -> ContourStack:
    x_mm, y_mm = (np.arange(*ends, outlined.step_mm) for ends in (outlined.x_mm, outlined.y_mm))
    z_mm = ticks_mm(0)
    rings = [
        np.column_stack([line[:-1], np.full(len(line) - 1, z)])
        for z, field in zip(z_mm, outlined.shape(anatomy.space_of(x_mm, y_mm, z_mm)), strict=True)
        for line in level_lines(x_mm, y_mm, field, 0.0)
    ]
    return ContourStack.from_rings(rings)
