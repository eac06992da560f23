"""What has been found among the user's files, in terms that every format shares."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from core.case.identity import Identity
from core.errors import InputError
from core.geometry import Floats, Grid
from core.imaging.image import Image, Series
from core.imaging.placement import grid_match
from core.notices import Notice
from core.sources.files import SourceFile
from core.structures.structure import Structure
from core.support.files import real_path
from core.support.work import CancelCheck, ProgressCallback

_LISTED_PATIENTS = 4


@dataclass(frozen=True, kw_only=True)
class Header:
    """What is known of a source before it is read."""

    label: str  # for messages
    uid: str  # by which structures refer to it
    modality: str
    description: str
    date: str  # YYYYMMDD, or empty
    identity: Identity
    grid: Grid | None = None  # of a NIfTI or NRRD file, which has nothing else to show where it belongs
    folder: tuple[str, ...] = ()  # the only thing that shows such a file's study

    is_pictures: bool = False  # scouts or screen captures, which are never planned on

    @property
    def name(self) -> str:
        """What `info` and `--series` call it."""
        return series_name(self.modality, self.description, "" if self.is_nameless else self.date)

    @property
    def is_nameless(self) -> bool:
        """Whether it names no patient and no frame of reference, and so may go with any."""
        return self.grid is not None

    def may_be_of(self, patient: Identity) -> bool:
        return self.is_nameless or patient == Identity() or self.identity.is_same_patient(patient)


@dataclass(frozen=True, eq=False, kw_only=True)
class Registration:
    """What a file states of how one frame of reference lies in another."""

    name: str
    identity: Identity  # with the frame of reference that it leads into
    from_frame: str
    motion: Floats
    written: str


@runtime_checkable
class ImageSource(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def key(self) -> str:
        """What a user chooses it by: its UID, unless another volume shares that."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Its numbers of slices, rows and columns, as stored."""

    @property
    def grid(self) -> Grid:
        """Its voxels. Only a source with no `problem` has them."""

    @property
    def problem(self) -> str | None:
        """Why it cannot be opened, if its headers show that."""

    def is_source_of(self, image: Image) -> bool: ...

    def thumbnail(self) -> NDArray[np.uint8]: ...

    def load(self, progress: ProgressCallback, cancelled: CancelCheck) -> Image: ...


class StructureSource(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def series_uids(self) -> frozenset[str]:
        """The UIDs of the series that it says it was drawn on."""

    @property
    def approval(self) -> str:
        """APPROVED, REJECTED, or anything else for neither."""

    @property
    def written(self) -> str:
        """Text that sorts from older to newer; empty if it does not say."""

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        """Return why its coordinates cannot be trusted on a series of the same patient, if they cannot."""

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[Notice]]:
        """Return its structures that belong on that series, and a notice for each of the others."""


Source = ImageSource | StructureSource  # what a case is built around


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What readers found. Each file that a reader took is behind a source here, or has a notice."""

    images: tuple[ImageSource, ...] = ()
    structure_sets: tuple[StructureSource, ...] = ()
    registrations: tuple[Registration, ...] = ()
    notices: tuple[Notice, ...] = ()
    taken: frozenset[SourceFile] = frozenset()
    saved_case: Path | None = None  # whole in itself, so there is nothing beside it
    skin_name: str = ""  # of the mask that an export of ours marked as its plan's skin

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(
            images=self.images + other.images,
            structure_sets=self.structure_sets + other.structure_sets,
            registrations=self.registrations + other.registrations,
            notices=self.notices + other.notices,
            taken=self.taken | other.taken,
            skin_name=self.skin_name or other.skin_name,
        )

    @cached_property
    def files(self) -> frozenset[Path]:
        """The paths of all that was read."""
        return frozenset(real_path(each.path) for each in self.taken)

    @cached_property
    def choices(self) -> list[Source]:
        """All that could be opened, the likeliest first: with structures, MR before CT, more slices."""
        usable = sorted((image for image in self.images if not image.problem), key=self._rank)
        lone = [each for each in self.structure_sets if not any(belongs_on(each, image) for image in usable)]
        named = ranked(each for each in lone if not each.header.is_nameless)
        return [*usable, *(named or lone[:1])]  # masks open together, and with anything else

    def _rank(self, image: ImageSource) -> tuple[int, ...]:
        header = image.header
        named = [each for each in self.structure_sets if not (each.header.is_nameless or header.is_nameless)]
        return (
            -max((standing(each) for each in named if belongs_on(each, image)), default=-2),
            not self.is_drawn_on(image),
            not any(each.identity.shares_frame_with(header.identity) for each in self.registrations),
            header.is_nameless,
            header.modality != "MR",
            -image.shape[0],
        )

    @cached_property
    def patients(self) -> list[Identity]:
        groups: list[list[Identity]] = []
        # A nameless image would take any patient's structures.
        sets = self.structure_sets if self.choices and self.choices[0].header.is_nameless else ()
        headers = [source.header for source in (*self.choices, *sets)]
        for identity in [each.identity for each in headers if not each.is_nameless] or [
            each.identity for each in headers[:1]
        ]:
            group = next((group for group in groups if all(map(identity.is_same_patient, group))), None)
            if group is None:
                groups.append(group := [])
            group.append(identity)
        return [group[0] for group in groups]

    def is_drawn_on(self, source: Source) -> bool:
        return any(drawn_on(each, source) for each in self.structure_sets)

    def likeliest(self) -> Source:
        """Return the first of the choices, as long as there is one patient."""
        if not self.choices:
            raise InputError(" ".join(map(refusal, self.images[:3])))
        if len(self.patients) > 1:
            raise InputError(
                f"{self.patients_text}. Open one patient's files, or choose a series by its UID."
            )
        return self.choices[0]

    @property
    def patients_text(self) -> str:
        listed = [each.summary for each in self.patients[:_LISTED_PATIENTS]]
        more = "; ..." if len(self.patients) > _LISTED_PATIENTS else ""
        return f"The files belong to {len(self.patients)} patients: {'; '.join(listed)}{more}"


def refusal(image: ImageSource, cause: str | None = None) -> str:
    return f"{image.header.label} cannot be opened: {(cause or image.problem or '').rstrip('.')}."


def date_text(day: str) -> str:
    """Return a DICOM date like 20260301 as 2026-03-01, and anything else as it is."""
    return f"{day[:4]}-{day[4:6]}-{day[6:]}" if len(day) == 8 and day.isdecimal() else day


def series_name(modality: str, description: str, day: str) -> str:
    """Return a name like "MR T1 of 2026-03-01", with whichever parts are known."""
    return " ".join(filter(None, [modality, description, day and f"of {date_text(day)}"]))


def name_of_series(series: Series) -> str:
    return series_name(series.image.modality, series.image.description, series.date)


def missing_images(registration: Registration) -> str:
    return f"{registration.name} is a registration, and the images that it names are not there."


def standing(source: StructureSource) -> int:
    return {"APPROVED": 1, "REJECTED": -1}.get(source.approval, 0)


def ranked(sets: Iterable[StructureSource]) -> list[StructureSource]:
    """Sort sets: approved before unapproved before rejected, and then the newer first."""
    return sorted(sets, key=lambda each: (standing(each), each.written), reverse=True)


def mismatch(source: StructureSource, identity: Identity, series_uid: str) -> str | None:
    """Return why a set's structures do not belong on a series, if they do not."""
    if not source.header.may_be_of(identity):
        return f"it belongs to another patient, {source.header.identity.summary}"
    return None if identity == Identity() else source.mismatch(identity, series_uid)


def frame_mismatch(
    frame_uids: Collection[str], series_uids: Collection[str], identity: Identity, series_uid: str
) -> str | None:
    """Return why a source in these frames of reference, naming these series, does not fit a series."""
    if (frame := identity.frame_of_reference_uid) and frame_uids:
        return None if frame in frame_uids else "it is in another frame of reference"
    if series_uid and series_uid in series_uids:
        return None
    return "nothing shows that it is in the same frame of reference"


def drawn_on(structures: StructureSource, source: Source) -> bool:
    """Return whether a set names this series, or a mask has its voxels."""
    if structures.header.grid is None:
        return source.header.uid in structures.series_uids
    if not isinstance(source, ImageSource) or source.problem:
        return False
    return bool(grid_match(structures.header.grid, source.grid))


def belongs_on(source: StructureSource, image: ImageSource) -> bool:
    return not mismatch(source, image.header.identity, image.header.uid)
