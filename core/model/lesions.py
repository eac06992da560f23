"""The separate pieces of a target, each of which is treated and evaluated on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from core.geometry import Floats
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.region import Region, sample_interior
from core.structures.structure import Structure

MIN_LESION_CC = 0.002  # a smaller piece is a speck: a slip of the pen, or noise in a segmentation
_LANDMARKS = 200
_CRUMB_SHARE, _BESIDE_MM = 0.02, 8.0  # as where one slice of a tumour has a second, small contour
_WITHOUT_SPECKS: WeakKeyDictionary[Region, Region] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Lesion:
    target: str  # its target's name
    target_number: int  # and that target's place in the problem, from 0
    label: str  # which of the target's it is, like "lesion 2 (10.0, -3.5, 41.0)"; empty for an only one
    region: Region
    prescription_gy: float

    @cached_property
    def landmarks_mm(self) -> Floats:
        """A few points spread through it."""
        return np.vstack([sample_interior(self.region, _LANDMARKS), self.region.centroid_mm])

    @property
    def radius_mm(self) -> float:
        """The radius of a ball of its volume."""
        return float(3 * self.region.volume_mm3 / (4 * np.pi)) ** (1 / 3)

    def gap_mm(self, point_mm: ArrayLike) -> float:
        """Return roughly how far a point is from it."""
        return float(np.linalg.norm(self.landmarks_mm - np.asarray(point_mm), axis=1).min())


def lesions_of(structure: Structure, target_number: int, prescription_gy: float) -> list[Lesion]:
    """Return a target's pieces, the largest first, without specks. If all are specks, they are one lesion."""
    pieces = [piece for piece in structure.region.pieces() if not is_speck(piece)] or [structure.region]
    pieces.sort(key=lambda piece: -piece.volume_mm3)
    return [
        Lesion(
            target=structure.name,
            target_number=target_number,
            label=f"lesion {number} {place_text(piece)}" if len(pieces) > 1 else "",
            region=piece,
            prescription_gy=prescription_gy,
        )
        for number, piece in enumerate(pieces, 1)
    ]


def is_one_tumour(lesions: Sequence[Lesion]) -> bool:
    """Return whether they are one lesion, or one with others inside it or with crumbs beside it."""
    main = max(lesions, key=lambda lesion: lesion.region.volume_mm3)

    def belongs(lesion: Lesion) -> bool:
        is_crumb = lesion.region.volume_mm3 < _CRUMB_SHARE * main.region.volume_mm3
        is_beside = lesion.target == main.target and main.gap_mm(lesion.region.centroid_mm) < _BESIDE_MM
        return (is_crumb and is_beside) or bool(main.region.contains(lesion.landmarks_mm).any())

    return all(map(belongs, lesions))


def specks_of(structure: Structure) -> list[Region]:
    """Return the pieces of a target that are too small for a shot or a goal of their own."""
    pieces = structure.region.pieces()
    return [] if all(map(is_speck, pieces)) else list(filter(is_speck, pieces))


def without_specks(structure: Structure) -> Region:
    """Return the part of a target that its volume and its metrics are those of."""
    region = structure.region
    if region not in _WITHOUT_SPECKS:
        if not specks_of(structure):
            return region
        _WITHOUT_SPECKS[region] = _joined([piece for piece in region.pieces() if not is_speck(piece)])
    return _WITHOUT_SPECKS[region]


def treated_cc(structure: Structure) -> float:
    """Return a target's volume without its specks."""
    return without_specks(structure).volume_mm3 / 1000


def _joined(pieces: list[Region]) -> Region:
    if masks := [each for each in pieces if isinstance(each, Mask)]:
        return reduce(Mask.__or__, masks)
    stacks = [each for each in pieces if isinstance(each, ContourStack)]
    heights_mm = np.concatenate([each.heights_mm for each in stacks])
    order, rings = np.argsort(heights_mm, kind="stable"), [slab for each in stacks for slab in each.rings_uv]
    faces_mm = np.concatenate([each.faces_mm for each in stacks])
    return ContourStack(stacks[0].axes, heights_mm[order], tuple(rings[n] for n in order), faces_mm[order])


def place_text(piece: Region) -> str:
    return "({:.1f}, {:.1f}, {:.1f})".format(*(piece.centroid_mm.round(1) + 0.0))


def is_speck(piece: Region) -> bool:
    return piece.volume_mm3 < 1000 * MIN_LESION_CC
