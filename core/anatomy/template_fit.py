"""Fits the template to a T1 MRI from coarse to fine, and refuses a fit that cannot be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.anatomy.affine_fit import placed
from core.anatomy.grid_values import GridValues
from core.anatomy.similarity import Match, NormalisedScan, TemplateLevel
from core.anatomy.template import BRAIN_BOX_MM, BRAINSTEM_BOX_MM, Template
from core.anatomy.warp import Warp
from core.errors import InputError
from core.geometry import Bools, Box
from core.imaging.image import Image
from core.structures.region import Region
from core.support.work import CancelCheck, Progress, ProgressCallback


class _Stage(NamedTuple):
    box: Box
    step_mm: float
    window_mm: float
    knot_mm: float
    penalty_weight: float
    steps: int

    def level(self, template: Template) -> TemplateLevel:
        return TemplateLevel(template, step_mm=self.step_mm, window_mm=self.window_mm, box=self.box)

    def refined(self, warp: Warp, level: TemplateLevel, scan: NormalisedScan, cancelled: CancelCheck) -> Warp:
        return warp.refined(
            level,
            scan,
            knot_mm=self.knot_mm,
            penalty_weight=self.penalty_weight,
            steps=self.steps,
            cancelled=cancelled,
        )


_COARSE = _Stage(BRAIN_BOX_MM, step_mm=4.0, window_mm=28.0, knot_mm=20.0, penalty_weight=0.7, steps=30)
_FINE = _Stage(BRAIN_BOX_MM, step_mm=2.0, window_mm=14.0, knot_mm=8.0, penalty_weight=0.9, steps=30)
_BRAINSTEM = _Stage(BRAINSTEM_BOX_MM, step_mm=1.25, window_mm=12.0, knot_mm=6.0, penalty_weight=0.9, steps=35)

_SHADING_MM = 18.0
_SHADING_ROUNDS = 3
_LEAST_TISSUE = 0.4  # of the level around it: darker voxels are air, bone or fluid
_BRIGHTEST = 1.6  # likewise: fat and enhancing vessels would outweigh the brain beside them

# Inside the brain, real T1s matched by 0.65 or more, wrong fits by under 0.25, and the demo phantom by 0.34.
_LEAST_MATCH = 0.42
_LEAST_GREY_WHITE_MATCH = 0.1  # it is negative where grey matter is the brighter
_GREY_MATTER_LEVEL = 0.88
_LEAST_BRAINSTEM_SHOWN = 0.1
_LEAST_EXTENT_MM = 35.0
_SLAB_BELOW_MM = 90.0
_COARSEST_MM = 6.5
_CT_AIR_BELOW_HU = -800.0


class TemplateFit(NamedTuple):
    warp: Warp
    scan: NormalisedScan


def outline_refusal(image: Image, cause: str) -> InputError:
    return InputError(f'The brain cannot be outlined in "{image.label or "the image"}": {cause}.')


def plain_unfitness(image: Image) -> str | None:
    """Return what rules the image out before any fit, or None."""
    spacing_mm, extent_mm = image.grid.spacing_mm, _thickness_mm(image)
    if image.modality == "CT":
        return "it is a CT"
    if extent_mm < _LEAST_EXTENT_MM:
        return f"it is a slab only {extent_mm:.0f} mm thick, and {_LEAST_EXTENT_MM:g} mm is the least"
    if spacing_mm.max() > _COARSEST_MM:
        return f"its voxels are {spacing_mm.max():.1f} mm long, and {_COARSEST_MM:g} mm is the most"
    low, high = np.nanpercentile(image.values[::3, ::3, ::3], [2, 100])
    if low == high:
        return "it is blank"
    if image.modality != "MR" and low < _CT_AIR_BELOW_HU:  # NIfTI and NRRD do not say what they hold
        return "its values are those of a CT"
    return None


def fit_template(
    template: Template,
    image: Image,
    targets: Sequence[Region],
    progress: ProgressCallback,
    cancelled: CancelCheck,
) -> TemplateFit:
    progress(Progress(0.1, "Finding the brain"))
    scan = NormalisedScan(_without_shading(image), targets)
    level = _COARSE.level(template)
    warp = _COARSE.refined(Warp(placed(template, scan, cancelled)), level, scan, cancelled)
    if (match := _match(warp, level, scan, level.interior)) < _LEAST_MATCH:
        progress(Progress(0.5, "Checking the contrast"))
        if _looks_like_t2(template, scan, cancelled):
            raise outline_refusal(image, "its fluid is bright, as in a T2-weighted scan")
        slab = ""
        if _thickness_mm(image) < _SLAB_BELOW_MM:
            slab = f"it is a slab only {_thickness_mm(image):.0f} mm thick, and "
        raise outline_refusal(
            image,
            f"{slab}it matches a T1 of the brain poorly ({_shortfall(match)}). It may have another contrast "
            "or a wrong orientation, or show a phantom, another part of the body or too little of the head",
        )

    progress(Progress(0.35, "Fitting the brain"))
    level = _FINE.level(template)
    warp = _FINE.refined(warp, level, scan, cancelled)
    is_tissue = level.interior & (level.levels > _GREY_MATTER_LEVEL)
    if _match(warp, level, scan, is_tissue) < _LEAST_GREY_WHITE_MATCH:
        raise outline_refusal(
            image, "its white matter is no brighter than its grey, as in a FLAIR scan or a phantom"
        )

    return TemplateFit(warp, scan)


def fit_brainstem(template: Template, image: Image, fit: TemplateFit, cancelled: CancelCheck) -> TemplateFit:
    """Return the fit, made finer around the brainstem."""
    warp, scan = fit
    level = _BRAINSTEM.level(template)
    in_brainstem = template.brainstem.at(level.points_mm) > 0.5
    if image.grid.holds(warp.places_mm(level)[in_brainstem]).mean() < _LEAST_BRAINSTEM_SHOWN:
        raise outline_refusal(image, "it is a slab that leaves out the brainstem")
    warp = _BRAINSTEM.refined(warp, level, scan, cancelled)
    if (match := _match(warp, level, scan, np.ones_like(in_brainstem))) < _LEAST_MATCH:
        raise outline_refusal(
            image,
            f"it matches poorly around the brainstem ({_shortfall(match)}). If a tumour lies there, "
            "outline that as a target first",
        )
    return TemplateFit(warp, scan)


def _thickness_mm(image: Image) -> float:
    return float((image.grid.spacing_mm * image.grid.shape).min())


def _shortfall(match: float) -> str:
    return f"{np.floor(match * 100) / 100:.2f}, where {_LEAST_MATCH:g} is the least"


def _match(warp: Warp, level: TemplateLevel, scan: NormalisedScan, among: Bools) -> float:
    places_mm = warp.places_mm(level)
    blurred = scan.blurred(level.step_mm, around_mm=places_mm)
    return Match(level, blurred, scan.shows(places_mm) & among).at(places_mm)[0]


def _looks_like_t2(template: Template, scan: NormalisedScan, cancelled: CancelCheck) -> bool:
    """Return whether the template fits once its fluid is made bright and its white matter dark."""
    t2 = np.where(template.brain.values > 0.5, 2 - template.t1.values, template.t1.values)
    template = replace(template, t1=GridValues(t2, template.t1.grid))
    level = _COARSE.level(template)
    warp = _COARSE.refined(Warp(placed(template, scan, cancelled)), level, scan, cancelled)
    return _match(warp, level, scan, level.interior) >= _LEAST_MATCH


def _without_shading(image: Image) -> GridValues:
    """Divide each voxel by the level of the tissue around it, since a coil can shade a head fourfold."""
    image = image.averaged(_BRAINSTEM.step_mm).with_air_low()
    values = np.nan_to_num(image.values, posinf=0, neginf=0)
    values = (values - np.float32(np.percentile(values[::2, ::2, ::2], 1))).clip(0)
    coarse = GridValues(values, image.grid).blurred(sigma_mm=1.0, step_mm=4.0)
    shading = np.full_like(coarse.values, np.median(coarse.values[coarse.values >= coarse.values.mean()]))
    if not shading.any():
        raise outline_refusal(image, "it is blank")
    for _ in range(_SHADING_ROUNDS):
        is_tissue = coarse.values > _LEAST_TISSUE * shading
        logs = np.log((coarse.values / shading).clip(_LEAST_TISSUE, _BRIGHTEST))
        mass, total = (
            GridValues(each.astype(np.float32), coarse.grid).blurred(sigma_mm=_SHADING_MM, step_mm=0).values
            for each in (is_tissue, is_tissue * logs)
        )
        shading *= np.exp(total / (mass + 0.02))  # far from any tissue, it stays as it was
    values /= GridValues(shading, coarse.grid).on(image.grid)
    return GridValues(values.clip(0, _BRIGHTEST), image.grid)
