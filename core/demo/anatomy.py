"""A head made of smooth implicit shapes.

Every shape is a function of patient coordinates that is negative inside and near the distance in mm to its
surface. The origin is in the middle of the brain.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy import ndimage

from core.geometry import Floats, Point

Field = Floats


@dataclass(frozen=True)
class TissueValues:
    mr: float  # on T1 with contrast
    ct_hu: float


AIR = TissueValues(0, -1000)
_SKIN, _FAT, _MUSCLE = TissueValues(330, 40), TissueValues(640, -90), TissueValues(230, 50)
_BONE, _MARROW = TissueValues(35, 1250), TissueValues(340, 620)
_FLUID, _GREY, _WHITE = TissueValues(75, 8), TissueValues(290, 40), TissueValues(405, 27)
_BLOOD, _TUMOUR, _CYST = TissueValues(720, 70), TissueValues(800, 68), TissueValues(520, 40)
_INNER_EAR, _OEDEMA, _NECROSIS = TissueValues(190, 60), TissueValues(315, 21), TissueValues(215, 20)


@dataclass(frozen=True)
class Space:
    """Coordinates that broadcast against each other, so a shape costs few operations on the whole volume."""

    x: Field
    y: Field
    z: Field

    @property
    def mirrored(self) -> "Space":
        """The space mirrored in the midline, so that shapes drawn on the left appear on both sides."""
        return Space(np.abs(self.x), self.y, self.z)

    def ellipsoid(self, center: Point, radii: Point) -> Field:
        u, v, w = ((p - c) / r for p, c, r in zip((self.x, self.y, self.z), center, radii, strict=True))
        level = np.sqrt(u * u + v * v + w * w)
        slope = np.sqrt((u / radii[0]) ** 2 + (v / radii[1]) ** 2 + (w / radii[2]) ** 2 + 1e-12)
        return np.maximum((level - 1) * (level + 1e-4) / slope, -min(radii))

    def cone(self, start: Point, end: Point, start_radius: float, end_radius: float) -> Field:
        """Return a truncated cone with rounded ends."""
        u, v, w = self.x - start[0], self.y - start[1], self.z - start[2]
        a, b, c = (q - p for p, q in zip(start, end, strict=True))
        t = np.clip((u * a + v * b + w * c) / (a * a + b * b + c * c), 0, 1)
        distance = np.sqrt((u - t * a) ** 2 + (v - t * b) ** 2 + (w - t * c) ** 2)
        return distance - (start_radius + t * (end_radius - start_radius))

    def ripple(self, seed: int, scale_mm: Point) -> Field:
        """Return smooth noise of unit variance, with features about `scale_mm` across."""
        values = _noise_cube(seed)
        # Linear interpolation, one axis at a time.
        for axis, (position, scale) in enumerate(zip((self.z, self.y, self.x), scale_mm[::-1], strict=True)):
            index = position * (6 / scale)
            below = np.floor(index).astype(int).ravel()
            lower, upper = (values.take(below + n, axis, mode="wrap") for n in (0, 1))
            values = lower + (index - np.floor(index)) * (upper - lower)
        return values


@cache
def _noise_cube(seed: int) -> Field:
    white = np.random.default_rng(seed).standard_normal((96, 96, 96), np.float32)
    band = ndimage.gaussian_filter(white, 2.0, mode="wrap") - ndimage.gaussian_filter(white, 3.0, mode="wrap")
    return band / band.std()


def _union(*shapes: Field) -> Field:
    return reduce(np.minimum, shapes)


def _common(*shapes: Field) -> Field:
    return reduce(np.maximum, shapes)


def _blend(a: Field, b: Field, width_mm: float) -> Field:
    """Return the union of two shapes, with a rounded seam."""
    return np.minimum(a, b) - np.maximum(width_mm - np.abs(a - b), 0) ** 2 / (4 * width_mm)


def tumour(at: Space) -> Field:
    """Return a left vestibular schwannoma: a lobed mass by the pons, with a tail in the auditory canal."""
    mass = _blend(at.ellipsoid((22, 9, -38), (8.5, 9.5, 8.5)), at.ellipsoid((23.5, 16, -41), (6, 6, 5.5)), 3)
    mass = _blend(mass, at.ellipsoid((20, 3.5, -33), (4.5, 5, 4.5)), 3) + 0.45 * at.ripple(1, (8, 8, 8))
    return _blend(mass, at.cone((27, 5, -38), (37.5, 1.5, -38), 3.6, 2.0), 4)


def brainstem(at: Space, mass: Field) -> Field:
    """Return the brainstem, dented by a mass that lies against it."""
    column = _blend(at.cone((0, 16, -72), (0, 11, -46), 6, 9), at.cone((0, 10, -34), (0, 7, -14), 11, 11), 5)
    return np.maximum(_blend(column, at.ellipsoid((0, 5, -35), (15, 12.5, 13)), 5), 1.0 - mass)


def cochlea(at: Space) -> Field:
    """Return the left cochlea."""
    return at.ellipsoid((40, -5, -39), (2.9, 2.6, 2.4))


def optic_nerve(at: Space) -> Field:
    """Return the left optic nerve, from the eye to the chiasm."""
    return np.minimum(
        at.cone((30, -62, -27), (15, -31, -22), 2, 2), at.cone((15, -31, -22), (7, -22, -18), 2, 2)
    )


def chiasm(at: Space) -> Field:
    return at.ellipsoid((0, -19, -17), (7, 4, 2.4))


def no_mass(at: Space) -> Field:
    """Return an empty shape, which is far from every point."""
    return np.full_like(at.x, 1000)


def brain(at: Space) -> Field:
    """Return the brain with its ventricles and the brainstem, down to the foramen magnum."""
    return np.maximum(_cavity(at) + 1.6, -72 - at.z)


def _petrous(at: Space) -> Field:
    return at.mirrored.cone((60, 12, -44), (24, -13, -40), 12, 5.5)


def _cavity(at: Space) -> Field:
    cerebrum = _blend(
        at.ellipsoid((0, 2, 14), (64, 82, 54)), at.mirrored.ellipsoid((39, -21, -23), (21, 31, 23)), 10
    )
    fossa = _blend(at.ellipsoid((0, 36, -30), (52, 40, 30)), at.cone((0, 19, -95), (0, 7, -30), 10, 19), 12)
    return -_blend(-_blend(cerebrum, fossa, 8), _petrous(at), 4)


def _head_layers(at: Space, mass: Field) -> Iterator[tuple[Field, TissueValues]]:
    """Yield the head's shapes in painting order, leaving room for a mass outside the brain."""
    cavity = np.minimum(_cavity(at), mass - 0.8)
    yield from _face_and_skull(at, cavity, _petrous(at))
    yield cavity, _FLUID
    yield from _brain(at, cavity, mass)


def schwannoma_layers(at: Space) -> Iterator[tuple[Field, TissueValues]]:
    mass = tumour(at)
    yield from _head_layers(at, mass)
    yield mass, _TUMOUR
    yield np.maximum(mass + 2.5, 4 * (1.1 - at.ripple(2, (6, 6, 6)))), _CYST


@dataclass(frozen=True)
class Metastasis:
    center_mm: Point
    diameters_mm: Point
    rim_mm: float | None = None  # the enhancing rim around a necrotic core; None for a solid one

    def shape(self, at: Space) -> Field:
        x, y, z = (mm / 2 for mm in self.diameters_mm)
        lobe_mm = max(self.diameters_mm) / 2
        lobes = 0.05 * lobe_mm * at.ripple(9, (1.4 * lobe_mm, 1.4 * lobe_mm, 1.4 * lobe_mm))
        return at.ellipsoid(self.center_mm, (x, y, z)) + lobes


METASTASES = (
    Metastasis((-36, 30, 28), (22, 20, 19), rim_mm=2.4),
    Metastasis((31, -40, 26.5), (14, 15, 13), rim_mm=1.9),
    Metastasis((24, 45, -33.5), (12, 11, 10.5)),
    Metastasis((36, 26, 31), (9, 8.5, 9)),
    Metastasis((39, 38, 29.5), (6, 6.5, 6)),  # a close neighbour of the one before
    Metastasis((-42, -18, -21.5), (7.5, 8, 7)),
    Metastasis((-21, -46, 28), (5, 5, 5.5)),
    Metastasis((-18, 58, 10), (4, 4, 4.5)),
)


def healthy_layers(at: Space) -> Iterator[tuple[Field, TissueValues]]:
    yield from _head_layers(at, no_mass(at))
    yield np.minimum(optic_nerve(at.mirrored), chiasm(at)), _GREY


def metastases_layers(at: Space) -> Iterator[tuple[Field, TissueValues]]:
    yield from healthy_layers(at)
    yield from lesion_layers(at, METASTASES)


def lesion_layers(at: Space, lesions: Iterable[Metastasis]) -> Iterator[tuple[Field, TissueValues]]:
    uneven = at.ripple(2, (9, 9, 9))
    for each in lesions:
        reach_mm = max(each.diameters_mm)
        if np.abs(at.z - each.center_mm[2]).min() < reach_mm:
            shape = each.shape(at)
            yield shape - 0.15 * reach_mm, _OEDEMA
            yield shape, _TUMOUR
            if each.rim_mm:
                yield shape + each.rim_mm * np.clip(1 + 0.25 * uneven, 0.6, 1.5), _NECROSIS


def _face_and_skull(at: Space, cavity: Field, petrous: Field) -> Iterator[tuple[Field, TissueValues]]:
    both = at.mirrored
    head = _blend(at.ellipsoid((0, 1, 8), (77, 96, 73)), at.ellipsoid((0, -27, -52), (63, 63, 66)), 12)
    head = _blend(head, at.cone((0, 20, -130), (0, 22, -36), 52, 64), 12)
    head = np.minimum(head, cavity - 10.5)
    head = _blend(head, at.cone((0, -87, -22), (0, -102, -52), 4, 8), 9)
    head = _blend(head, both.ellipsoid((70, 12, -38), (4.5, 11, 22)), 5)
    yield head, _SKIN
    yield head + 1.6, _FAT
    marbling = at.ripple(3, (11, 15, 40))
    yield np.maximum(head + 5.5, 0.45 - 2.2 * np.abs(marbling)), _MUSCLE

    orbit = both.cone((31, -68, -27), (16, -34, -24), 17, 4)
    sinuses = np.minimum(
        both.ellipsoid((25, -62, -58), (13, 16, 13)), both.ellipsoid((6, -28, -40), (7.5, 10, 8))
    )
    nose = both.ellipsoid((5.5, -68, -48), (4, 30, 21))
    clivus = at.cone((0, -16, -30), (0, 0, -66), 7, 6)
    bone = _union(cavity - 6, petrous - 1, orbit - 1.6, sinuses - 1.5, nose - 1.2, clivus)
    bone = np.maximum(_blend(bone, both.ellipsoid((56, 18, -46), (11, 14, 15)), 4), head + 4)
    yield bone, _BONE
    yield (
        np.maximum(np.minimum(np.abs(cavity - 3.2) - 1.1, clivus + 2), np.maximum(4 - petrous, bone + 1.2)),
        _MARROW,
    )
    yield np.maximum(orbit, head + 2), _FAT
    yield (
        np.minimum(
            both.cone((43, -66, -27), (18, -35, -25), 2, 2), both.cone((19, -66, -27), (14, -36, -25), 2, 2)
        ),
        _MUSCLE,
    )
    yield both.cone((30, -62, -27), (15, -31, -22), 2, 2), _GREY
    eye = both.ellipsoid((31, -70, -27), (12, 12, 12))
    yield eye, _SKIN
    yield eye + 1.2, _FLUID
    yield both.ellipsoid((31, -78, -27), (4.5, 2, 4.5)), _GREY
    yield nose, _SKIN
    yield np.maximum(nose + 0.8, 1.5 * at.ripple(4, (5, 16, 8)) - 0.9), AIR
    yield np.minimum(sinuses, at.cone((0, -22, -62), (0, -14, -110), 8, 7)), AIR
    yield np.maximum(both.ellipsoid((56, 16, -46), (8, 11, 11)), at.ripple(5, (4, 4, 4))), AIR
    yield both.cone((50, -1, -41), (84, 3, -42), 2.2, 3.6), AIR
    yield both.cone((24, 5, -38), (37.5, 1.5, -38), 2.8, 2.0), _FLUID
    yield np.minimum(cochlea(both), both.ellipsoid((44, 4, -37), (2, 2.8, 2.4))), _INNER_EAR


def _cistern(at: Space, stem: Field) -> Field:
    """Return a field that is positive in the fluid in front of the cerebellum."""
    beside_pons = at.mirrored.ellipsoid((15, 3, -37), (17, 13, 16))
    return -_blend(_blend(stem - 3, beside_pons, 5), at.y - 9, 8)


def _brain(at: Space, cavity: Field, mass: Field) -> Iterator[tuple[Field, TissueValues]]:
    both = at.mirrored
    tentorium = (at.z + 12 + 0.0075 * at.x**2 + 0.004 * (at.y - 30) ** 2) * 0.85
    hindbrain = np.maximum(tentorium, 0.7 * (0.45 * both.x - 16 - at.y))
    stem = brainstem(at, mass)

    # Sulci follow the zero surface of smooth noise, and fade out with depth.
    folds = 2.6 * np.abs(at.ripple(6, (17, 17, 17))) + 0.35 * np.maximum(-cavity - 15, 0)
    surface = _common(cavity + 1.8, 1 - hindbrain, np.minimum(0.9 - both.x, stem - 3))
    surface = np.maximum(surface, -at.ellipsoid((0, -12, -26), (18, 17, 13)))
    yield np.maximum(surface, 0.45 - folds), _GREY
    yield np.maximum(surface + 2.6, 2.3 - folds), _WHITE
    arch = np.abs(at.ellipsoid((0, 0, 8), (60, 34, 21))) - 3
    yield _common(arch, both.x - 14, 8 - at.z), _WHITE
    yield (
        np.minimum(both.ellipsoid((10, 8, 2), (9, 15, 9)), both.ellipsoid((24, -12, 2), (6, 15, 10))),
        TissueValues(340, 36),
    )

    body = _blend(
        both.cone((8, -24, 13), (8, 0, 20), 4.5, 4.5), both.cone((8, 0, 20), (20, 27, 13), 4.5, 5.5), 2
    )
    yield _blend(body, both.cone((20, 27, 13), (23, 47, 6), 5, 1.5), 2), _FLUID
    yield at.ellipsoid((0, -1, -1), (1.8, 14, 9)), _FLUID

    cerebellum = _common(cavity + 1.6, hindbrain + 0.8, _cistern(at, stem), 1 - mass, -60 - at.z)
    rings = at.ellipsoid((0, 22, -34), (30, 22, 16)) + 0.9 * at.ripple(7, (12, 12, 12))
    yield cerebellum, TissueValues(200, 30)
    yield np.maximum(cerebellum, -0.75 - np.sin(rings * 1.5)), _GREY
    core = _blend(both.ellipsoid((19, 38, -34), (12, 12, 7)), both.cone((9, 13, -34), (16, 33, -34), 5, 6), 5)
    yield np.maximum(core + 0.8 * at.ripple(8, (6, 6, 6)), 1 - mass), _WHITE
    yield stem, TissueValues(385, 29)
    yield at.ellipsoid((0, 25, -35), (6, 3.5, 9)), _FLUID

    yield at.cone((1, -4, -54), (-1, -11, -24), 1.6, 1.6), _BLOOD
    yield _common(np.hypot(at.x, cavity + 2) - 2.8, -12 - at.z), _BLOOD


def space_of(x_mm: Floats, y_mm: Floats, z_mm: Floats) -> Space:
    """Return coordinates that broadcast to arrays indexed (z, y, x)."""
    x, y, z = (np.asarray(ticks, np.float32) for ticks in (x_mm, y_mm, z_mm))
    return Space(x[None, None, :], y[None, :, None], z[:, None, None])
