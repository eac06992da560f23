"""Files of voxels, such as NIfTI and NRRD, as images and masks that can be opened."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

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
from core.structures.structure import Structure, guess_role, unused_color, unused_name
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if
from core.volumes.formats import header_beside, is_volume, read_volume, stem_of
from core.volumes.kinds import (
    Kind,
    Overrides,
    could_be_labels,
    is_named,
    is_within_one,
    kind_by_values,
)
from core.volumes.label_files import LabelFile, label_file_for, label_files
from core.volumes.labels import Label, cut_at_half, labels_of, labels_of_channels
from core.volumes.lost_geometry import ImageLayout, has_lost_geometry, laid_on_image, misfit_notices
from core.volumes.volume import Volume

_FOLDER_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])(?!\d)")
_KEPT_IMAGES = 3  # further ones are read again when they are wanted, since a folder may hold hundreds
_CT_AIR_BELOW_HU = -800
_LEAST_AIR_SHARE = 0.01


def find_volumes(
    listed: Sequence[SourceFile], overrides: Overrides, progress: ProgressCallback, cancelled: CancelCheck
) -> Findings:
    """Read each file of voxels whole, since only its values show what it is, and leave the others."""
    headers = (SourceFile(path) for each in listed if not each.entry and (path := header_beside(each.path)))
    files = list(dict.fromkeys([*(each for each in listed if is_volume(each.base_name)), *headers]))
    finds = _Finds(listed)
    for name in (*overrides.images, *overrides.masks):
        if not any(is_named(each, name) for each in files):
            text = f"{name} was named as an image or a mask, but is not among the volumes."
            finds.notices.append(Notice(Code.FILE_NOT_USED, str(name), text))
    for done, source in enumerate(files):
        stop_if(cancelled)
        progress(Progress(done / len(files), f"Reading {source.name}"))
        wanted = overrides.kind_of(source)
        with finds.noting_failure(source):
            finds.add(source, wanted)
    for source, wanted in finds.waiting:
        stop_if(cancelled)
        with finds.noting_failure(source):
            finds.add(source, wanted, is_last_chance=True)
    masks, skin_name = finds.mask_files()
    return Findings(
        images=tuple(finds.images.values()),
        structure_sets=tuple(masks),
        notices=tuple(finds.notices),
        taken=frozenset([*files, *finds.companions]),
        skin_name=skin_name,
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
    has_lost_geometry: bool
    series_uids: frozenset[str] = frozenset()
    approval: str = ""
    written: str = ""

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        return None

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[Notice]]:
        name, grid = self.header.description, self.header.grid
        misfit = (
            misfit_notices(name, grid, image.grid, is_lost=self.has_lost_geometry) if image and grid else []
        )
        return list(self.structures), [*self.notices, *misfit]


class _ReadMask(NamedTuple):
    source: SourceFile
    volume: Volume  # without its voxels
    labels: list[Label]
    notices: list[Notice]
    has_lost_geometry: bool


@dataclass
class _Finds:
    listed: Sequence[SourceFile]
    images: dict[str, _ImageFile] = field(default_factory=dict)  # by UID, so that a copy counts once
    layouts: list[ImageLayout] = field(default_factory=list)
    masks: list[_ReadMask] = field(default_factory=list)
    waiting: list[tuple[SourceFile, Kind | None]] = field(default_factory=list)  # for an image to lie on
    notices: list[Notice] = field(default_factory=list)
    companions: list[SourceFile] = field(default_factory=list)  # detached voxels, and label files
    colors: list[Color] = field(default_factory=list)

    @contextmanager
    def noting_failure(self, source: SourceFile) -> Iterator[None]:
        try:
            yield
        except UnusableInput as error:
            self.notices.append(
                Notice(Code.FILE_NOT_USED, source.name, f"{source.name} was left out: {error}.")
            )
        except InputError as error:
            self.notices.append(Notice(Code.FILE_UNREADABLE, source.name, str(error)))

    def add(self, source: SourceFile, wanted: Kind | None, *, is_last_chance: bool = False) -> None:
        """Take an image or a mask. A mask that has lost its geometry waits until all images are read."""
        stored = read_volume(source, self.listed, self.companions)
        if stored.is_dose and not wanted:
            text = f"{source.name} was left out: it is an exported dose."
            self.notices.append(Notice(Code.PLAN_FILE_NOT_USED, source.name, text))
            return
        kind = _kind_of(stored, _stem(source))
        is_image, is_lost = (wanted or kind) is Kind.IMAGE, has_lost_geometry(stored)
        if is_lost and not (is_image or is_last_chance):
            self.waiting.append((source, wanted))
            return
        stored, laying = laid_on_image(stored, source, self.layouts) if is_last_chance else (stored, [])
        if stored.unplaced:
            raise UnusableInput(stored.unplaced)
        volume, notices = stored.in_slices(), [*_reading_notices(source.name, stored), *laying]
        if not is_image:
            try:
                labels, of_labels = _labels(volume, source, kind, is_wanted=bool(wanted))
            except UnusableInput:
                self.notices += notices
                raise
            bare = replace(volume, layers=np.zeros(0))
            self.masks.append(_ReadMask(source, bare, labels, notices + of_labels, is_lost and not laying))
            return
        if len(volume.layers) > 1:
            raise _several_volumes(volume)
        if not wanted and is_within_one(volume.layers):
            text = f"{source.name} could be a probability map, and was taken for an image. See --as-mask."
            notices.append(Notice(Code.VOLUME_KIND_ASSUMED, source.name, text))
        self.layouts.append(ImageLayout(source, stored.grid))
        self._add_image(source, volume, notices)

    def mask_files(self) -> tuple[list[_MaskFile], str]:
        """Return the masks that are not empty, and the name of any that is marked as the skin."""
        places = {source: place for place, source in enumerate(self.listed)}
        masks = sorted(self.masks, key=lambda each: places.get(each.source, len(places)))
        tables = label_files(self.listed) if masks else []
        files, empty, skin_name = [], [], ""
        for mask in masks:
            is_label_map = len(mask.labels) > 1 or len(masks) == 1
            if table := label_file_for(mask.source, tables, is_label_map=is_label_map):
                mask = self._named(mask, table)
            if mask.volume.is_skin and mask.labels:
                mask = _with_own_name(mask, masks)
                skin_name = mask.labels[0].name
            file = self._mask_file(mask)
            files += [file] if file.structures else []
            empty += [] if file.structures else [mask.source.name]
        if empty:
            verb = "is an empty mask, and was" if len(empty) == 1 else "are empty masks, and were"
            self.notices.append(
                Notice(Code.STRUCTURE_EMPTY, ", ".join(empty), f"{', '.join(empty)} {verb} left out.")
            )
        return files, skin_name

    def _named(self, mask: _ReadMask, table: LabelFile) -> _ReadMask:
        labels = []
        for label in mask.labels:
            name, color = table.entries.get(label.value or -1, ("", None))
            labels.append(label._replace(name=name or label.name, color=color or label.color))
        if not any(label.value in table.entries for label in mask.labels):
            return mask
        self.companions.append(table.source)
        text = f"The names and colours of the labels in {mask.source.name} are from {table.source.name}."
        notice = Notice(Code.LABELS_INTERPRETED, mask.source.name, text)
        return mask._replace(labels=labels, notices=[*mask.notices, notice])

    def _add_image(self, source: SourceFile, volume: Volume, notices: list[Notice]) -> None:
        def read_again() -> Image:
            return _image(read_volume(source, self.listed, []).in_slices(), source.name, notices)

        image = _image(volume, source.name, notices)
        header = _header(source, f"Image {source.name}", image.series_uid, image.modality, image.grid)
        read = partial(_same, image) if len(self.images) < _KEPT_IMAGES else read_again
        problem = "it has under three slices, so it is not a volume" if min(image.grid.shape) < 3 else None
        if image.series_uid in self.images:
            self.notices.append(repeat_notice(source))
        else:
            self.images[image.series_uid] = _ImageFile(
                header=header, grid=image.grid, read=read, problem=problem
            )

    def _mask_file(self, mask: _ReadMask) -> _MaskFile:
        source, structures, notices = mask.source, [], list(mask.notices)
        for name, region, color, _ in mask.labels:
            if region.volume_mm3:
                role = guess_role(name, "")
                self.colors.append(color or unused_color(role, self.colors))
                structures.append(
                    Structure(
                        name=name,
                        role=role,
                        region=region,
                        color=self.colors[-1],
                        automatic=mask.volume.is_automatic,
                    )
                )
            else:
                text = f'"{name}" in {source.name} is empty, and was left out.'
                notices.append(Notice(Code.STRUCTURE_EMPTY, name, text))
        header = _header(source, f"Mask {source.name}", source.name, "Mask", mask.volume.grid)
        return _MaskFile(
            header=header, structures=structures, notices=notices, has_lost_geometry=mask.has_lost_geometry
        )


def _stem(source: SourceFile) -> str:
    return stem_of(source.base_name) or "Mask"


def _kind_of(volume: Volume, stem: str) -> Kind:
    if volume.segments or len(volume.layers) > 1:
        return Kind.MASK
    return kind_by_values(volume.layers[0], stem, says_labels=volume.says_labels)


def _several_volumes(volume: Volume) -> UnusableInput:
    return UnusableInput(f"it holds {len(volume.layers)} volumes; save each in a file of its own")


def _labels(
    volume: Volume, source: SourceFile, kind: Kind, *, is_wanted: bool
) -> tuple[list[Label], list[Notice]]:
    """Return the labels of what is a mask by its values, or is wanted as one."""
    stem, values = _stem(source), volume.layers[0]
    if len(volume.layers) > 1 and not volume.segments:
        if channels := labels_of_channels(volume, stem, source.name):
            return channels
        raise _several_volumes(volume)
    if kind is Kind.MASK or (kind is Kind.IMAGE and could_be_labels(values)):
        return labels_of(volume, stem, source.name)
    if not (is_wanted or kind is Kind.SOFT_EDGED_MASK):
        raise UnusableInput(
            "it holds probabilities or other fractions, not labels. "
            "Open it as a mask to cut it at a half, or as an image (--as-mask, --as-image, the File menu)"
        )
    mask, level = cut_at_half(values, volume.grid)
    what = "has soft edges" if kind is Kind.SOFT_EDGED_MASK else "holds probabilities"
    text = f"{source.name} {what}, not labels, and was cut at {level:g}."
    return [Label(stem, mask)], [Notice(Code.MASK_THRESHOLDED, source.name, text)]


def _with_own_name(skin: _ReadMask, masks: Sequence[_ReadMask]) -> _ReadMask:
    """Rename an exported skin if another structure has its name, since neither would keep it."""
    own = skin.labels[0]
    others = [label for each in masks if each.source != skin.source for label in each.labels]
    same = next((label.name for label in others if label.mask == own.mask), None)
    return skin._replace(labels=[own._replace(name=same or unused_name(own.name, [e.name for e in others]))])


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
        date=_folder_date(source),
        identity=Identity(),
        grid=grid,
        folder=source.folder,
    )


def _folder_date(source: SourceFile) -> str:
    """Return any date in the folders that tell a file from its namesakes, as those of other visits."""
    found = _FOLDER_DATE.search(source.name.rpartition("/")[0])
    return "".join(found.groups()) if found else ""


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
