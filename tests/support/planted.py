"""Lesions of known shape, planted in an image as a scanner would show them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from core.geometry import Grid, bounding_box, box_corners
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.region import rasterize

KINDS = ("solid", "ring", "broken ring", "cystic", "necrotic", "ragged")
ALL_KINDS = (*KINDS, "patchy")
_BLUR_MM = 0.5  # besides the voxel's own width


def unit(random, count=None):
    vectors = random.standard_normal((count or 1, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors if count else vectors[0]


def waves(random, length_mm):
    """A smooth random field of about unit spread."""
    numbers, phases = unit(random, 5) * 2 * np.pi / length_mm, random.uniform(0, 7, 5)
    return lambda points_mm: (
        np.sin((points_mm @ numbers.T + phases).astype(np.float32)) @ np.full(5, 1 / 1.6, np.float32)
    )


@dataclass
class Lesion:
    """An ellipsoid with lobes.

    "necrotic" has a faint, thin rim, a dark centre and oedema. "ragged" also has deep lobes, and enhancing
    debris inside. "patchy" is dim, with a bright nodule and a dark pocket, as an irradiated metastasis is.
    A `harsh` one is up to twice as long as wide, and its rim is thinner, half as bright, and fades out in
    places.
    """

    kind: str
    center_mm: np.ndarray
    diameter_mm: float
    random: np.random.Generator
    vessel: bool = False
    harsh: bool = False

    def __post_init__(self):
        stretch = self.random.uniform(-0.25, 0.25, 3) * (1.5 if self.harsh else 1)
        axes_mm = self.diameter_mm / 2 * np.exp(stretch - stretch.mean())
        self._to_ball = Rotation.random(rng=self.random).as_matrix() / axes_mm
        self._lobes, self._lobe_height = waves(self.random, 1.8), self.random.uniform(0.02, 0.09)
        if self.kind == "ragged":
            self._lobes, self._lobe_height = waves(self.random, 1.3), self.random.uniform(0.1, 0.16)

    def depth_mm(self, points_mm):
        """Along the ray from the centre; negative outside."""
        offsets_mm = points_mm - self.center_mm + 1e-6
        ball = offsets_mm @ self._to_ball
        share = np.linalg.norm(ball, axis=-1)
        edge = 1 + self._lobe_height * self._lobes(ball / share[..., None])
        return np.linalg.norm(offsets_mm, axis=-1) * (edge / share - 1)

    def edge_mm(self, start_mm, direction):
        line_mm = start_mm + np.arange(0, 60, 0.05)[:, None] * direction
        return line_mm[np.argmax(self.depth_mm(line_mm) < 0)]

    def click(self):
        """Anywhere in the inner three quarters of its radius."""
        edge_mm = self.edge_mm(self.center_mm, unit(self.random))
        return (self.center_mm + 0.75 * self.random.random() ** (1 / 3) * (edge_mm - self.center_mm))[None]

    def drag(self, grid):
        """In the plane of the slices, off the middle, with each end off by 0.4 mm and 4% of the diameter."""
        start_mm = self.center_mm + 0.15 * self.diameter_mm * self.random.random() * unit(self.random)
        angle = self.random.uniform(0, np.pi)
        direction = np.array([np.cos(angle), np.sin(angle)]) @ grid.directions[1:]
        errors_mm = self.random.normal(0, 0.4 + 0.04 * self.diameter_mm, (2, 2)) @ grid.directions[1:]
        return np.array([self.edge_mm(start_mm, sign * direction) for sign in (1, -1)]) + errors_mm

    def truth(self, grid):
        """As a careful contour would be: its section through the middle of each slice."""
        parts = cells_per_voxel(grid)
        sampled = grid.subdivided((1, *parts[1:]))
        start, shape = sampled.span_of(box_corners(*bounding_box(self.center_mm, self.diameter_mm)))
        inside = self.depth_mm(sampled.window(start, shape).points_mm().astype(np.float32)) > 0
        return Mask.from_cells(cell_lattice(grid), start * (parts[0], 1, 1), inside.repeat(parts[0], 0))

    def planted_in(self, image, brain, noise):
        """`brain` is the value of white matter there, and `noise` the image's standard deviation."""
        random, grid = self.random, image.grid
        start, shape = grid.span_of(box_corners(*bounding_box(self.center_mm, 0.8 * self.diameter_mm + 7)))
        start, stop = np.maximum(start, 0), np.minimum(start + shape, grid.shape)
        parts = np.ceil(grid.spacing_mm / (0.5 if self.diameter_mm < 20 else 0.8)).astype(int)
        fine = grid.window(start, stop - start).subdivided(parts)
        points_mm = fine.points_mm()
        # It is slow to find, so it is found exactly only near the surface.
        sparse = fine.window((0, 0, 0), np.array(fine.shape) // 3 + 1)
        sparse_mm = self.depth_mm(
            fine.origin_mm + 3 * (sparse.points_mm() - fine.origin_mm) + fine.steps_mm.sum(0)
        )
        depth_mm = sparse_mm[np.ix_(*(np.arange(n) // 3 for n in fine.shape))]
        is_near = depth_mm > -3
        depth_mm[is_near] = self.depth_mm(points_mm[is_near])
        inside = depth_mm > 0
        lesion = np.zeros(fine.shape)
        lesion[inside] = self._brightness(points_mm[inside], depth_mm[inside])
        if self.vessel:
            toward, radius_mm = unit(random), random.uniform(0.6, min(1.6, 0.2 * self.diameter_mm + 0.1))
            offsets_mm = points_mm - self.edge_mm(self.center_mm, toward) - radius_mm * toward
            course = np.cross(toward, unit(random))
            away_mm = np.hypot(
                offsets_mm @ toward, offsets_mm @ np.cross(toward, course / np.linalg.norm(course))
            )
            lesion[(away_mm < radius_mm) & ~inside] = random.uniform(1.8, 2.6)
        has_oedema = self.kind in KINDS[-2:] or random.random() < 0.4
        oedema = has_oedema * random.uniform(0.1, 0.25) * (1.6 + depth_mm / 4).clip(0, 1)

        def scanned(values):
            blurred = ndimage.gaussian_filter(values.astype(np.float32), _BLUR_MM / fine.spacing_mm)
            return blurred.reshape(np.column_stack([stop - start, parts]).ravel()).mean((1, 3, 5))

        values, box = image.values.copy(), tuple(map(slice, start, stop))
        kept = scanned((lesion == 0) * (1 - oedema))
        grain = ndimage.gaussian_filter(random.standard_normal(kept.shape), 0.4 / grid.spacing_mm)
        grain *= noise / grain.std() * np.sqrt((1 - kept**2).clip(0))
        values[box] = (kept * values[box] + brain * scanned(lesion) + grain).clip(0)
        return replace(image, values=values)

    def _brightness(self, points_mm, depth_mm):
        random, is_faint = self.random, self.kind in KINDS[-2:]
        uneven = waves(random, max(5, 0.8 * self.diameter_mm))(points_mm)
        if self.kind == "patchy":
            offsets, side = (points_mm - self.center_mm) / self.diameter_mm, 0.2 * unit(random)
            values = 1 + random.uniform(0.2, 0.4) * (1 + 0.3 * uneven)
            values[np.linalg.norm(offsets + side, axis=-1) < random.uniform(0.1, 0.22)] = 0.75
            is_nodule = np.linalg.norm(offsets - side, axis=-1) < random.uniform(0.22, 0.35)
            return np.where(is_nodule, random.uniform(1.5, 2.1), values)
        gain = random.uniform(0.4, 0.7) if is_faint else random.uniform(0.5, 1.2)
        if self.harsh:
            gain, uneven = gain / 2, 2 * uneven
        bright = 1 + gain * (1 + (0.15 if self.kind == "solid" else 0.3) * uneven).clip(0.2)
        if self.kind == "solid":
            return bright
        core = random.uniform(0.5, 0.95) * (1 + 0.08 * waves(random, 6)(points_mm))
        rim_mm = random.uniform(0.9, 1.5) if is_faint else random.uniform(1, 1.5 + 0.05 * self.diameter_mm)
        rim_mm *= 0.75 if self.harsh else 1
        is_rim = depth_mm < rim_mm * (1 + 0.25 * waves(random, self.diameter_mm)(points_mm))
        offsets_mm = points_mm - self.center_mm
        side = offsets_mm @ unit(random)
        if self.kind == "broken ring":  # a tenth of it is missing
            is_rim &= side < 0.8 * np.linalg.norm(offsets_mm, axis=-1)
        if self.kind == "cystic":
            is_rim |= side > random.uniform(-0.1, 0.25) * self.diameter_mm
        if self.kind == "ragged":
            is_rim |= waves(random, 9)(points_mm) > 1.2
        return np.where(is_rim, bright, core)


def with_lesions(
    image, brain, random, count, *, avoided=(), sizes_mm=(3, 25), harsh_share=0.0, bulging_share=0.0
):
    """Lesions of every kind anywhere in the brain's tissue, up to its surface, and the image with them.

    Sizes are even in their logarithm. One in four has a vessel laid against it. A bulging one has its centre
    near the surface, as a tumour of the meninges does.
    """
    grid = Grid.from_box(*brain.bounds_mm, 2.0)
    inside = rasterize(brain, grid)
    points_mm, depth_mm = (
        grid.points_mm()[inside],
        2 * ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1, 1:-1][inside] - 1,
    )
    values = np.nan_to_num(image.value_at(points_mm))
    next_values = np.nan_to_num(image.value_at(points_mm + 2 * image.grid.steps_mm[2]))
    noise = np.median(abs(values - next_values)[depth_mm > 10])
    is_tissue = values > 0.6 * np.median(values)
    taken, lesions = [(each.centroid_mm, np.ptp(each.bounds_mm, axis=0).max()) for each in avoided], []
    for diameter_mm in np.exp(random.uniform(*np.log(sizes_mm), count)):
        is_bulging = diameter_mm > 8 and random.random() < bulging_share
        fits = depth_mm < 0.25 * diameter_mm if is_bulging else is_tissue & (depth_mm > 0.4 * diameter_mm)
        tried_mm = random.choice(points_mm[fits], 5000)
        for center_mm, other_mm in taken:
            tried_mm = tried_mm[
                np.linalg.norm(tried_mm - center_mm, axis=1) > 0.7 * (diameter_mm + other_mm) + 4
            ]
        if not len(tried_mm):
            continue  # there is no room left
        center_mm = tried_mm[0] + random.uniform(-1, 1, 3)
        kind = "solid" if diameter_mm < 6 or random.random() < 0.25 else str(random.choice(ALL_KINDS))
        lesion = Lesion(
            kind, center_mm, diameter_mm, random, random.random() < 0.25, random.random() < harsh_share
        )
        is_near = np.linalg.norm(points_mm - center_mm, axis=1) < diameter_mm / 2 + 12
        image = lesion.planted_in(image, np.percentile(values[is_near], 70), noise)
        taken.append((center_mm, diameter_mm))
        lesions.append(lesion)
    return lesions, image
