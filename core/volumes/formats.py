"""The formats of images and masks other than DICOM, by their files' endings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from core.errors import UnusableInput
from core.sources.files import SourceFile
from core.support.files import reading
from core.volumes.freesurfer import read_freesurfer
from core.volumes.itk_files import read_gipl, read_metaimage
from core.volumes.nifti import read_nifti
from core.volumes.nrrd_files import read_nrrd
from core.volumes.volume import Neighbour, Volume

_READERS: dict[str, Callable[[SourceFile, Neighbour], Volume]] = {
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".hdr.gz"), read_nifti),
    **dict.fromkeys((".seg.nrrd", ".nrrd", ".seg.nhdr", ".nhdr"), read_nrrd),
    **dict.fromkeys((".mha", ".mhd"), read_metaimage),
    **dict.fromkeys((".mgz", ".mgh", ".mgh.gz"), read_freesurfer),
    **dict.fromkeys((".gipl", ".gipl.gz"), read_gipl),
}
VOLUME_PATTERNS = tuple(f"*{ending}" for ending in _READERS if not ending.startswith(".seg."))
DETACHED_HEADERS = (".hdr", ".hdr.gz", ".nhdr", ".mhd")
_DETACHED_VOXELS = re.compile(r"\.(img|z?raw)(\.gz)?$", re.IGNORECASE)


def is_volume(name: str) -> bool:
    return bool(_ending(name)) and not name.startswith("._")


def stem_of(name: str) -> str:
    return name[: len(name) - len(_ending(name))].strip()


def header_beside(path: Path) -> Path | None:
    """Return the header of a file that holds only voxels, like the .img of a pair, if it is there."""
    if not _DETACHED_VOXELS.search(path.name):
        return None
    stem = _DETACHED_VOXELS.sub("", path.name)
    names = (stem + each for ending in DETACHED_HEADERS for each in (ending, ending.upper()))
    return next(filter(Path.is_file, map(path.with_name, names)), None)


def read_volume(source: SourceFile, listed: Sequence[SourceFile], detached: list[SourceFile]) -> Volume:
    """Read a file, with its axes in their stored order. Any file that holds its voxels joins `detached`."""

    def neighbour(name: str) -> SourceFile:
        for each in (name, f"{name}.gz"):
            if source.entry:
                place = PurePosixPath(source.entry.filename).parent / each
                entries = (other for other in listed if other.entry and other.path == source.path)
                found = [other for other in entries if other.entry and other.entry.filename == str(place)]
            else:
                found = [SourceFile(path) for path in [source.path.parent / each] if path.is_file()]
            if found:
                detached.append(found[0])
                return found[0]
        raise UnusableInput(f"its voxels are in {name}, which is not beside it")

    with reading(source.name):
        volume = _READERS[_ending(source.base_name)](source, neighbour)
    if volume.layers.dtype.kind == "f" and not (known := np.isfinite(volume.layers)).all():
        layers = np.where(known, volume.layers, volume.layers.min(where=known, initial=0))
        return replace(volume, layers=layers, unknown_voxels=int(np.count_nonzero(~known)))
    return volume


def _ending(name: str) -> str:
    return next((ending for ending in _READERS if name.lower().endswith(ending)), "")
