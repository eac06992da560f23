"""What the image says about where an enhancing lesion ends, and about whether a surface holds one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from core.anatomy.grid_values import GridValues
from core.anatomy.lesion_surface import Surface, rays
from core.geometry import Box, Floats, bounding_box, box_corners
from core.imaging.image import Image

_REACH_MM = 50.0  # a click may be at one end of a lesion of 40 mm
_VOXEL_MM = 0.9  # finer voxels are averaged, which costs a rim nothing and quietens the noise
_BLUR_MM = 0.55  # in total, including the voxels' own blur
_LEAST_SPAN_MM = 0.8  # about the blur of the finest scans, after ours
_TISSUE_SHELL_MM = (12.0, 36.0)  # most of it is outside even a large lesion
RIM_MM = 2.0  # how far behind its crest a thin rim has faded
_OEDEMA = 0.7  # the brightness of the darkest brain; below it are fluid and bone
_ENHANCED = 1.15  # brighter tissue is no longer plain brain
SOME_EDGE = 0.35  # noise seldom reaches it
_FAINT_EDGE = 0.2
_BONE_HU = 250.0
_THICKEST_VESSEL_MM = 7.5  # as a radius: the confluence of the sinuses

NOTHING_THERE = (
    "There is no lesion there: nothing around that place is brighter than its surroundings on all sides. "
    "Click inside an enhancing lesion, or drag across it from edge to edge."
)
_A_VESSEL = (
    "There is no lesion there: what is bright runs on, as a vessel or the dura does. "
    "If it is a lesion, drag across it from edge to edge, or draw it."
)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A part of an image. Brightness is 0 for no signal (water, on CT), and 1 for the usual tissue."""

    volume: GridValues  # with a rim of zeros
    half_edge: float = 0.15  # the fall in brightness that counts as half an edge

    @classmethod
    def of_box(cls, image: Image, box_mm: Box) -> Self:
        """Return the image in a box, lightly blurred and still in its own units."""
        start, shape = image.grid.span_of(box_corners(*box_mm))
        start, stop = np.maximum(start, 0), np.minimum(start + shape, image.grid.shape)
        cropped = image.values[tuple(map(slice, start, stop))]
        near = replace(image, values=cropped, grid=image.grid.window(start, stop - start)).averaged(_VOXEL_MM)
        grid, values = near.grid, np.nan_to_num(near.values, posinf=0, neginf=0)
        blur_mm = np.sqrt(np.maximum(_BLUR_MM**2 - grid.spacing_mm**2 / 6, 0))
        if image.modality == "CT":  # bone, and the voxels that it partly fills, would pass for enhancement
            values[ndimage.binary_dilation(values > _BONE_HU)] = 0
        else:  # a normalised MR image has its zero elsewhere
            values -= min(float(np.nanpercentile(image.values[::4, ::8, ::8], 1)), 0)
        values = ndimage.gaussian_filter(np.maximum(values, 0), blur_mm / grid.spacing_mm)
        return cls(GridValues(np.pad(values, 1), grid.window((-1, -1, -1), np.add(grid.shape, 2))))

    @classmethod
    def around(cls, image: Image, center_mm: Floats) -> Self:
        near = cls.of_box(image, bounding_box(center_mm, _REACH_MM))
        values = near.volume.values
        return near.with_values(
            values / max(near.wider_level(center_mm, 50), 0.02 * float(values.max()), 1e-9)
        )

    def with_values(self, values: Floats) -> Self:
        return replace(self, volume=GridValues(values, self.volume.grid))

    def brightness(self, points_mm: Floats) -> Floats:
        """Return the relative brightness at points, which is zero beyond the image."""
        return self.volume.at(points_mm)

    def span_mm(self, directions: Floats) -> Floats:
        """Return half the width of a sharp edge in each direction, which is greater across thick slices."""
        return np.maximum(
            0.55 * np.linalg.norm(directions @ self.volume.grid.steps_mm.T, axis=-1), _LEAST_SPAN_MM
        )

    def edge(self, points_mm: Floats, outward: Floats, level: float = 1.0) -> Floats:
        """Score from 0 to 1 how much each point looks like the outer edge of enhancement above `level`.

        A fall from brain to fluid or bone is as steep as a lesion's edge, so a fall counts little below the
        level, unless it is from a thin crest, as a faint rim between necrosis and oedema is. The result
        saturates, so that a bright vessel pulls hardly more than a faint rim.
        """
        span_mm = self.span_mm(outward)[..., None] * outward
        behind, inner, outer = (
            self.brightness(points_mm + offset_mm) / level
            for offset_mm in (-span_mm - RIM_MM * outward, -span_mm, span_mm)
        )
        fall = enhancement(inner) - enhancement(outer)
        crest = inner - np.maximum(np.maximum(behind, outer), _OEDEMA)
        strength = np.maximum(fall + 0.5 * crest.clip(0, 0.3), 0)
        still_bright = (outer - _ENHANCED).clip(0, 0.4)
        return np.asarray(strength / (strength + self.half_edge) * (1 - still_bright))

    def level_around(self, surface: Surface, percentile: float = 50) -> float:
        """Return the brightness of the tissue from 2 to 8 mm outside the surface."""
        along = rays(162)
        radii_mm = surface.radii_mm(along) + np.arange(2.0, 9.0)[:, None]
        shell = self.brightness(surface.center_mm + radii_mm[..., None] * along.directions)
        return max(_tissue_level(shell, percentile), 0.3)

    def wider_level(self, center_mm: Floats, percentile: float) -> float:
        """Return the brightness of the tissue for some centimetres around a point."""
        radii_mm = np.linspace(*_TISSUE_SHELL_MM, 10)[:, None, None]
        return _tissue_level(self.brightness(center_mm + radii_mm * rays(162).directions), percentile)


@dataclass(frozen=True, kw_only=True)
class Signs:
    """The features of a surface that tell a lesion from a gyrus, a ventricle or a vessel."""

    radius_mm: float
    edge: float  # the mean over the surface
    closed: float  # the share of the surface that has an edge
    faintly_closed: float  # the share that has at least a faint one
    peak: float  # the contrast of its brightest part, over the brightest tissue around
    contrast: float  # of its rim, over the brighter tissue around
    ringed: float  # the share of the surface that is a crest, brighter than both sides
    elongation: float
    runs_on: float  # how much of its brightness goes on beyond two opposite ends, at its own thickness

    @property
    def is_dim_lesion(self) -> bool:
        """Whether it is a lesion whose edge is faint, but which clearly enhances somewhere."""
        is_closed = self.faintly_closed >= 0.82 and self.closed >= 0.5 and self.runs_on < 0.5
        is_dim = 0.03 < self.contrast < 0.3 and self.peak >= 0.1
        return is_closed and is_dim and self.radius_mm >= 2.5 and self.elongation < 2

    def doubt(self, *, is_drag: bool) -> str:
        """Return why this is not a lesion, or "" if it is one.

        A drag vouches for a size, so less is asked of it.

        The limits lie between what planted lesions and empty places show in tests/benchmarks/lesions.py.
        """
        is_speck = self.radius_mm < 3  # noise and the ends of small vessels are closed on all sides too
        if is_drag:
            # Chance lines up less of a large surface, so a faint rim is believed there.
            is_faint_ring = 7 <= self.radius_mm <= 20 and self.ringed + self.closed >= 0.92
            is_ring = is_faint_ring or (self.ringed >= 0.4 and self.closed >= 0.57)
            is_solid = self.closed >= (0.68 if self.contrast > 0.2 else 0.75) and self.contrast >= 0.1
        else:
            is_ring = self.ringed >= 0.45 and self.ringed + self.closed >= 1.3 and self.contrast > 0
            is_solid = self.closed >= 0.82 and self.contrast >= (0.22 if is_speck else 0.12)
        if not (is_ring or is_solid):
            return NOTHING_THERE
        could_be_vessel = self.radius_mm < _THICKEST_VESSEL_MM and (is_speck or not is_ring)
        if self.elongation > 3 or (could_be_vessel and self.runs_on > (0.5 if is_drag else 0.4)):
            return _A_VESSEL
        # Thick slices make a sinus look wider, and a curl of plexus look like a small ring.
        if not is_drag and self.runs_on > 0.7 and self.radius_mm < (10 if self.contrast > 0.8 else 5.2):
            return _A_VESSEL
        return ""


def signs_of(surface: Surface, near: Neighbourhood) -> Signs:
    along = rays(162)
    outward, radii_mm = along.directions, surface.radii_mm(along)
    span_mm = near.span_mm(outward)[:, None] * outward
    usual, level = near.level_around(surface), near.level_around(surface, 70)
    # The surface is smoother than the lesion, so each ray may find its edge a little way off.
    play_mm = 0.5 * span_mm + 0.04 * radii_mm[:, None] * outward
    tried_mm = surface.points_mm(along) + np.linspace(-1, 1, 5)[:, None, None] * play_mm
    edges = near.edge(tried_mm, outward, usual)
    edge, points_mm = edges.max(0), tried_mm[edges.argmax(0), np.arange(len(outward))]
    rim = near.brightness(points_mm - np.array([0.5, 1, 1.5, 2.2])[:, None, None] * span_mm).max(0)
    core = near.brightness(points_mm - np.minimum(radii_mm, 4.0)[:, None] * outward)
    outside = near.brightness(points_mm + 1.5 * span_mm)

    # A ball just outside the surface stays bright along a vessel. One that only passes by fills part of it.
    thickness_mm = 0.4 * np.percentile(radii_mm, 15)
    beyond = near.brightness(points_mm + span_mm + thickness_mm * (outward + rays(14).directions[:, None]))
    goes_on = ((beyond - usual) / max(np.median(rim) - usual, 1e-3)).clip(0, 1).mean(0)
    is_opposite = outward @ outward.T < -0.3
    spread = np.linalg.eigvalsh(np.cov(points_mm.T, aweights=radii_mm**2))
    sharpness = near.span_mm(outward) ** -2  # a thin rim cannot be seen across thick slices
    say = sharpness / sharpness.sum()
    return Signs(
        radius_mm=surface.radius_mm,
        edge=float(edge @ say),
        closed=float((edge > SOME_EDGE) @ say),
        faintly_closed=float((edge > _FAINT_EDGE) @ say),
        peak=float(np.percentile(rim, 90) / near.level_around(surface, 90) - 1),
        contrast=float(np.median(rim) / level - 1),
        ringed=float((rim - np.maximum(core, outside) > 0.1 * usual) @ say),
        elongation=float(np.sqrt(spread[2] / spread[0])),
        runs_on=float(np.minimum.outer(goes_on, goes_on)[is_opposite].max()),
    )


def enhancement(brightness: Floats) -> Floats:
    """Return a scale of brightness on which a fall from brain to fluid or bone counts little."""
    return np.asarray(np.log(brightness.clip(1, 3)) + 0.2 * brightness.clip(_OEDEMA, 1))


def _tissue_level(values: Floats, percentile: float) -> float:
    """Return a percentile of the brightness of tissue, leaving out air, bone and fluid."""
    return float(
        np.percentile(
            values[values >= 0.55 * max(np.percentile(values, 70), 1e-3 * values.max())], percentile
        )
    )
