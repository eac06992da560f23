"""A case as NIfTI files that all share one grid, so that their arrays can be laid on each other."""

import gzip
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.case.snapshot import Case
from core.dose.dose_grid import Dose
from core.dose.skin import Skin
from core.geometry import Grid, box_corners
from core.imaging.placement import grid_match
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.sources.own_exports import (
    DOSE_FILE,
    IMAGE_FILE,
    OWN_MARK,
    SKIN_FILE,
    STRUCTURES_FOLDER,
    is_own_nifti,
)
from core.structures.mask import Mask
from core.structures.region import Region, rasterize
from core.structures.structure import unused_name
from core.support.work import CancelCheck, stop_if
from core.volumes.nifti import OWN_AUTOMATIC, OWN_DOSE, OWN_SKIN, RAS_TO_LPS

_ENDING = ".nii.gz"
_NOTABLE_VOLUME_CHANGE = 0.05
_MAX_NAME_BYTES = 200
_MAX_VOXELS = 200_000_000
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # which Windows keeps

Writer = Callable[[Path], list[Notice]]


def nifti_writers(
    case: Case, dose: Dose | None, targets: Sequence[Region] = (), *, images: bool, cancelled: CancelCheck
) -> dict[Path, Writer]:
    """Return the function that writes each file, by its place in the folder."""
    grid, skin = _shared_grid(case), dose.skin if dose and dose.skin else case.skin

    def write_mask(
        name: str, inside: Callable[[], NDArray[Any]], true_cc: float, mark: str, path: Path
    ) -> list[Notice]:
        _write(values := inside().astype(np.uint8), grid, path, mark)
        cc = int(np.count_nonzero(values)) * grid.voxel_mm3 / 1000
        if abs(cc - true_cc) <= _NOTABLE_VOLUME_CHANGE * true_cc:
            return []
        text = f"{name} has {cc:.3f} cc on the voxels of the NIfTI files, and not {true_cc:.3f} cc."
        return [Notice(Code.EXPORT_CHANGES_SHAPE, name.strip('"'), text)]

    def write_values(values: Callable[[], NDArray[Any]], mark: str, path: Path) -> list[Notice]:
        _write(values(), grid, path, mark)
        return []

    writers: dict[Path, Writer] = {}
    if images and (image := case.image):
        writers[Path(IMAGE_FILE)] = partial(write_values, lambda: image.values, OWN_MARK)
    tissue = cache(lambda: _tissue_percent(grid, skin, cancelled))
    if dose:

        def dosed() -> NDArray[Any]:
            """Return where a dose means something: in the head, and wherever it counts in a target."""
            inside = tissue() > 1 if dose.skin else np.ones(grid.shape, bool)
            for target in targets:
                inside |= _voxels_in(target, grid)
            return inside

        writers[Path(DOSE_FILE)] = partial(
            write_values, lambda: _dose_on(grid, dose, dosed(), cancelled), OWN_DOSE
        )
    if skin:
        # One that the exported image gives is found there again, with any crown that the voxels lack.
        is_of_image = images and case.image and skin.outline is None and not case.skin_series
        inside = partial(_voxels_in, skin.outline, grid) if skin.outline else lambda: tissue() > 50
        writers[Path(SKIN_FILE)] = partial(
            write_mask, "The skin", inside, skin.volume_cc, OWN_MARK if is_of_image else OWN_SKIN
        )
    stems: list[str] = []
    for each in (each for each in case.structures if not each.is_empty):
        stems.append(unused_name(_file_stem(each.name), stems))
        mark = OWN_AUTOMATIC if each.automatic else OWN_MARK
        writers[Path(STRUCTURES_FOLDER, stems[-1] + _ENDING)] = partial(
            write_mask, f'"{each.name}"', partial(_voxels_in, each.region, grid), each.volume_cc, mark
        )
    return writers


def is_own_file(path: Path) -> bool:
    return is_own_nifti(SourceFile(path))


def _shared_grid(case: Case) -> Grid:
    """Return the image's grid; or, with no image, that of the masks' file, or of their finest."""
    regions = [each.region for each in case.structures if not each.is_empty]
    masks = [each for each in regions if isinstance(each, Mask)]
    if case.image or not masks or len(masks) < len(regions):
        return case.grid
    lattice = masks[0].lattice
    is_shared = all(lattice.same_as(each.lattice) and grid_match(each.grid, lattice) for each in masks)
    if is_shared:
        return lattice
    finest = min((each.lattice for each in masks), key=lambda each: round(each.voxel_mm3, 9))
    corners_mm = [box_corners(*each.bounds_mm) for each in masks]
    grid = finest.window(*finest.span_of(corners_mm))
    return grid if grid.size <= max(_MAX_VOXELS, case.grid.size) else case.grid


def _voxels_in(region: Region, grid: Grid) -> NDArray[Any]:
    start, shape = grid.span_of(box_corners(*region.bounds_mm))
    low, high = np.clip([start, start + shape], 0, grid.shape)
    inside: NDArray[Any] = np.zeros(grid.shape, bool)
    if (low < high).all():
        inside[tuple(map(slice, low, high))] = rasterize(region, grid.window(low, high - low))
    return inside


def _tissue_percent(grid: Grid, skin: Skin | None, cancelled: CancelCheck) -> NDArray[np.uint8]:
    """Return how much of each voxel is inside the skin. With no skin, all is tissue."""
    percent = np.full(grid.shape, 100, np.uint8)
    if skin:
        to_skin = np.linalg.inv(skin.grid.index_to_patient) @ grid.index_to_patient
        for number in range(len(percent)):
            stop_if(cancelled)
            first = to_skin[:3] @ (number, 0, 0, 1)
            share = ndimage.affine_transform(
                skin.tissue, to_skin[:3, :3], first, (1, *grid.shape[1:]), order=1
            )
            percent[number] = np.ceil(100 * share[0])
    return percent


def _dose_on(grid: Grid, dose: Dose, dosed: NDArray[Any], cancelled: CancelCheck) -> NDArray[np.float32]:
    """Return the dose at the voxels that are `dosed`, and 0 at the others."""
    gy, (low, high) = np.zeros(grid.shape, np.float32), dose.bounds_mm
    for number, wanted in enumerate(dosed):  # the points of all slices would take far more memory
        stop_if(cancelled)
        points_mm = grid.window((number, 0, 0), (1, *grid.shape[1:])).points_mm()[0][wanted]
        is_known = ((points_mm >= low) & (points_mm <= high)).all(-1)
        values = np.zeros(len(points_mm))
        values[is_known] = np.maximum(dose.at(points_mm[is_known]), 0)
        gy[number][wanted] = values
    return gy


def _file_stem(name: str) -> str:
    stem = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", name).encode(errors="replace")[:_MAX_NAME_BYTES]
    return ("_" if _DEVICE_NAME.match(name) else "") + stem.decode(errors="ignore")


def _write(values: NDArray[Any], grid: Grid, path: Path, description: str) -> None:
    from nibabel.nifti1 import Nifti1Image

    affine = RAS_TO_LPS @ grid.index_to_patient[:, [2, 1, 0, 3]]
    made: Any = Nifti1Image(values.T, affine, dtype=values.dtype)
    made.set_sform(affine, code="scanner")
    made.set_qform(affine, code="scanner")
    made.header.set_xyzt_units("mm")
    made.header["descrip"] = description.encode()
    with path.open("wb") as file, gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
        made.to_stream(packed)
