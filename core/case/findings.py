"""What has been found among the user's files, in terms that every format shares."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from core.case.identity import Identity
from core.errors import InputError
from core.imaging.image import Image
from core.structures.structure import Structure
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


@runtime_checkable
class ImageSource(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def key(self) -> str:
        """What a user chooses it by: its UID, unless another volume shares that."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Slices, rows and columns, as stored."""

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
        """Of the images that it says it was drawn on."""

    @property
    def approval(self) -> str:
        """APPROVED, REJECTED, or anything else for neither."""

    @property
    def written(self) -> str:
        """Text that sorts from older to newer; empty if it does not say."""

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        """Why its coordinates cannot be trusted on a series of the same patient, if they cannot."""

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[str]]:
        """Its structures that belong on that series, and warnings."""


Source = ImageSource | StructureSource  # what a case is built around


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    images: tuple[ImageSource, ...] = ()
    structure_sets: tuple[StructureSource, ...] = ()
    warnings: tuple[str, ...] = ()
    files: frozenset[Path] = frozenset()  # all that was read
    saved_case: Path | None = None  # whole in itself, so there is nothing beside it

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(
            images=self.images + other.images,
            structure_sets=self.structure_sets + other.structure_sets,
            warnings=self.warnings + other.warnings,
            files=self.files | other.files,
        )

    @cached_property
    def choices(self) -> list[Source]:
        """All that could be opened, the likeliest first: with structures, MR before CT, more slices."""
        usable = [image for image in self.images if not image.problem]
        usable.sort(
            key=lambda image: (
                -max(
                    (standing(each) for each in self.structure_sets if _belongs_on(each, image)), default=-2
                ),
                not self.is_drawn_on(image),
                image.header.modality != "MR",
                -image.shape[0],
            )
        )
        lone = [each for each in self.structure_sets if not any(_belongs_on(each, image) for image in usable)]
        return [*usable, *ranked(lone)]

    @cached_property
    def patients(self) -> list[Identity]:
        groups: list[list[Identity]] = []
        for identity in (source.header.identity for source in self.choices):
            group = next((group for group in groups if all(map(identity.is_same_patient, group))), None)
            if group is None:
                groups.append(group := [])
            group.append(identity)
        return [group[0] for group in groups]

    def is_drawn_on(self, source: Source) -> bool:
        return any(source.header.uid in each.series_uids for each in self.structure_sets)

    def choose(self, key: str | None = None) -> Source:
        """The series with that key, or else the likeliest source, as long as there is one patient."""
        if key is not None:
            if named := [image for image in self.images if key in (image.key, image.header.uid)]:
                return min(named, key=lambda image: bool(image.problem))
            keys = ", ".join(dict.fromkeys(image.key for image in self.images)) or "none"
            raise InputError(f"There is no series {key}. The series are: {keys}.")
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
        more = "; ..." * (len(self.patients) > _LISTED_PATIENTS)
        return f"The files belong to {len(self.patients)} patients: {'; '.join(listed)}{more}"


def refusal(image: ImageSource, cause: str | None = None) -> str:
    return f"{image.header.label} cannot be opened: {(cause or image.problem or '').rstrip('.')}."


def standing(source: StructureSource) -> int:
    return {"APPROVED": 1, "REJECTED": -1}.get(source.approval, 0)


def ranked(sets: Iterable[StructureSource]) -> list[StructureSource]:
    """Approved before unapproved before rejected, and then the newer first."""
    return sorted(sets, key=lambda each: (standing(each), each.written), reverse=True)


def mismatch(source: StructureSource, identity: Identity, series_uid: str) -> str | None:
    """Why its structures do not belong on a series, if they do not."""
    if not source.header.identity.is_same_patient(identity):
        return f"it belongs to another patient, {source.header.identity.summary}"
    return source.mismatch(identity, series_uid)


def _belongs_on(source: StructureSource, image: ImageSource) -> bool:
    return not mismatch(source, image.header.identity, image.header.uid)
