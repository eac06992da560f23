"""NIfTI and NRRD, as formats that can be opened."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.case.identity import Identity
from core.errors import InputError, UnusableInput
from core.geometry import Grid
from core.imaging.image import Image, grey_levels
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.sources.findings import Findings, Header
from core.sources.inventory import repeat_notice
from core.structures.colors import Color
from core.structures.structure import Structure, guess_role, unused_color
from core.support.files import reading
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if
from core.volumes.kinds import Kind, Overrides, as_labels, is_named, is_within_one, kind_by_values
from core.volumes.labels import Label, cut_at_half, labels_of
from core.volumes.nifti import read_nifti
from core.volumes.nrrd_files import read_nrrd
from core.volumes.volume import Volume

VOLUME_PATTERNS = ("*.nii", "*.nii.gz", "*.hdr", "*.hdr.gz", "*.nrrd", "*.nhdr")
_ENDING = re.compile(r"(?P<nifti>\.(nii|hdr)(\.gz)?)$|(\.seg)?\.(nrrd|nhdr)$", re.IGNORECASE)
_KEPT_IMAGES = 3  # further ones are read again when they are wanted, since a folder may hold hundreds
_CT_AIR_BELOW_HU = -800
_LEAST_AIR_SHARE = 0.01


def is_volume(name: str) -> bool:
    return bool(_ENDING.search(name)) and not name.startswith("._")


def find_volumes(
    listed: Sequence[SourceFile], overrides: Overrides, progress: ProgressCallback, cancelled: CancelCheck
) -> Findings:
    """Read each NIfTI and NRRD file whole, since only its values show what it is, and leave the others."""
    files = [each for each in listed if is_volume(each.name)]
    finds = _Finds(listed)
    for name in (*overrides.images, *overrides.masks):
        if not any(is_named(each, name) for each in files):
            text = f"{name} was named as an image or a mask, but is not among the volumes."
            finds.notices.append(Notice(Code.FILE_NOT_USED, str(name), text))
    for done, source in enumerate(files):
        stop_if(cancelled)
        progress(Progress(done / len(files), f"Reading {source.name}"))
        kind = overrides.kind_of(source)
        try:
            finds.add(source, kind)
        except UnusableInput as error:
            finds.notices.append(
                Notice(Code.FILE_NOT_USED, source.name, f"{source.name} was left out: {error}.")
            )
        except InputError as error:
            finds.notices.append(Notice(Code.FILE_UNREADABLE, source.name, str(error)))
    if finds.empty:
        verb = "is an empty mask, and was" if len(finds.empty) == 1 else "are empty masks, and were"
        names = ", ".join(finds.empty)
        finds.notices.append(Notice(Code.STRUCTURE_EMPTY, names, f"{names} {verb} left out."))
    return Findings(
        images=tuple(finds.images.values()),
        structure_sets=tuple(finds.masks),
        notices=tuple(finds.notices),
        taken=frozenset([*files, *finds.detached]),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _ImageFile:
    header: Header
    grid: Grid
    read: Callable[[], Image]
    problem: str | None = None

    @property
    def key(self) -> str:
        return self.header.description

    @property
    def shape(self) -> tuple[int, int, int]:
        slices, rows, columns = self.grid.shape
        return slices, rows, columns

    def is_source_of(self, image: Image) -> bool:
        return image.series_uid == self.header.uid

    def thumbnail(self) -> NDArray[np.uint8]:
        return grey_levels(self.read().values[self.shape[0] // 2])

    def load(self, progress: ProgressCallback, cancelled: CancelCheck) -> Image:
        return self.read()


@dataclass(frozen=True, eq=False, kw_only=True)
class _MaskFile:
    header: Header
    structures: list[Structure]
    notices: list[Notice]
    series_uids: frozenset[str] = frozenset()
    approval: str = ""
    written: str = ""

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        return None

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[Notice]]:
        return list(self.structures), list(self.notices)


@dataclass
class _Finds:
    listed: Sequence[SourceFile]
    images: dict[str, _ImageFile] = field(default_factory=dict)  # by UID, so that a copy counts once
    masks: list[_MaskFile] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    empty: list[str] = field(default_factory=list)
    detached: list[SourceFile] = field(default_factory=list)
    colors: list[Color] = field(default_factory=list)

    def add(self, source: SourceFile, wanted: Kind | None) -> None:
        volume, name = self._read(source), _ENDING.sub("", source.name).strip() or "Mask"
        notices = _reading_notices(source.name, volume)
        if len(volume.layers) > 1 and (not volume.segments or wanted is Kind.IMAGE):
            raise UnusableInput(f"it holds {len(volume.layers)} volumes; save each in a file of its own")
        if volume.is_dose and not wanted:
            raise UnusableInput("it is an exported dose")
        values = volume.layers[0]
        kind = Kind.MASK if volume.says_labels else kind_by_values(values, name)
        if (wanted or kind) is Kind.IMAGE:
            if not wanted and is_within_one(values):
                text = f"{source.name} could be a probability map, and was taken for an image. See --as-mask."
                notices.append(Notice(Code.VOLUME_KIND_ASSUMED, source.name, text))
            self._add_image(source, volume, notices)
        elif kind is Kind.MASK or (kind is Kind.IMAGE and as_labels(values) is not None):
            labels, left_out = labels_of(volume, name, source.name)
            self._add_mask(source, volume, labels, notices + left_out)
        elif wanted:
            mask, level = cut_at_half(values, volume.grid)
            text = f"{source.name} holds probabilities, not labels, and was cut at {level:g}."
            notices.append(Notice(Code.MASK_THRESHOLDED, source.name, text))
            self._add_mask(source, volume, [Label(name, mask)], notices)
        else:
            self.notices += notices
            raise UnusableInput(
                "it holds probabilities or other fractions, not labels. "
                "Open it as a mask to cut it at a half, or as an image (--as-mask, --as-image, the File menu)"
            )

    def _read(self, source: SourceFile) -> Volume:
        ending = _ENDING.search(source.name)
        read = read_nifti if ending and ending["nifti"] else read_nrrd
        with reading(source.name):
            volume = read(source, partial(self._neighbour, source))
        if volume.layers.dtype.kind == "f" and not (known := np.isfinite(volume.layers)).all():
            background = volume.layers.min(where=known, initial=0)
            return replace(
                volume,
                layers=np.where(known, volume.layers, background),
                unknown_voxels=int(np.count_nonzero(~known)),
            )
        return volume

    def _neighbour(self, source: SourceFile, name: str) -> SourceFile:
        for each in (name, f"{name}.gz"):
            if source.entry:
                place = PurePosixPath(source.entry.filename).parent / each
                entries = (other for other in self.listed if other.entry and other.path == source.path)
                found = [other for other in entries if other.entry and other.entry.filename == str(place)]
            else:
                found = [SourceFile(path) for path in [source.path.parent / each] if path.is_file()]
            if found:
                self.detached.append(found[0])
                return found[0]
        raise UnusableInput(f"its voxels are in {name}, which is not beside it")

    def _add_image(self, source: SourceFile, volume: Volume, notices: list[Notice]) -> None:
        image = _image(volume, source.name, notices)
        is_kept = len(self.images) < _KEPT_IMAGES
        header = _header(source, f"Image {source.name}", image.series_uid, image.modality, image.grid)
        read = partial(_same, image) if is_kept else lambda: _image(self._read(source), source.name, notices)
        problem = "it has under three slices, so it is not a volume" if min(image.grid.shape) < 3 else None
        if image.series_uid in self.images:
            self.notices.append(repeat_notice(source))
        else:
            self.images[image.series_uid] = _ImageFile(
                header=header, grid=image.grid, read=read, problem=problem
            )

    def _add_mask(
        self, source: SourceFile, volume: Volume, labels: list[Label], notices: list[Notice]
    ) -> None:
        structures = []
        for name, mask, color in labels:
            if mask.volume_mm3:
                role = guess_role(name, "")
                self.colors.append(color or unused_color(role, self.colors))
                structures.append(
                    Structure(
                        name=name,
                        role=role,
                        region=mask,
                        color=self.colors[-1],
                        automatic=volume.is_automatic,
                    )
                )
            else:
                text = f'"{name}" in {source.name} is empty, and was left out.'
                notices.append(Notice(Code.STRUCTURE_EMPTY, name, text))
        if structures:
            header = _header(source, f"Mask {source.name}", source.name, "Mask", volume.grid)
            self.masks.append(_MaskFile(header=header, structures=structures, notices=notices))
        else:
            self.empty.append(source.name)


def _reading_notices(name: str, volume: Volume) -> list[Notice]:
    notices = [Notice(Code.GEOMETRY_DOUBTFUL, name, f"{name} {doubt}.") for doubt in volume.doubts]
    if not volume.states_unit:
        notices.append(Notice(Code.HEADER_VALUE_ASSUMED, name, f"{name} states no unit, and was read in mm."))
    if volume.unknown_voxels:
        text = f"{name} has {volume.unknown_voxels:,} voxels with no value, which were taken for background."
        notices.append(Notice(Code.VOXELS_REPLACED, name, text))
    return notices


def _same(image: Image) -> Image:
    return image


def _header(source: SourceFile, label: str, uid: str, modality: str, grid: Grid) -> Header:
    return Header(
        label=label,
        uid=uid,
        modality=modality,
        description=source.name,
        date="",
        identity=Identity(),
        grid=grid,
    )


def _image(volume: Volume, description: str, notices: list[Notice]) -> Image:
    stored = volume.layers[0]
    is_short = stored.dtype.kind in "iu" and -(2**15) <= int(stored.min()) <= int(stored.max()) < 2**15
    values: NDArray[Any] = np.ascontiguousarray(stored, np.int16 if is_short else np.float32)
    values.flags.writeable = False
    # Its UID follows from what it holds, so that it is known again under any name.
    digest = hashlib.blake2b(values.data, digest_size=16)
    digest.update((volume.grid.index_to_patient.round(3) + 0.0).tobytes())
    is_ct = np.count_nonzero(values < _CT_AIR_BELOW_HU) > _LEAST_AIR_SHARE * values.size
    modality = "CT" if is_ct else "MR"
    text = f"{description} does not state its modality, and was taken for {modality} by its values."
    return Image(
        values=values,
        grid=volume.grid,
        modality=modality,
        series_uid=f"2.25.{int.from_bytes(digest.digest())}",
        description=description,
        notices=(*notices, Notice(Code.HEADER_VALUE_ASSUMED, description, text)),
    )
