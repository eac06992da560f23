"""The manifest of a case file, format 1. Arrays are named here, and stored beside it."""

from typing import Annotated, Literal

from pydantic import Field

from core.case.identity import Identity
from core.dose.shot import Shot
from core.imaging.image import SourceSlice
from core.model.options import Options
from core.model.plan import Step
from core.model.prescription import Prescription
from core.structures.structure import Color, Role
from core.support.toml_files import StrictModel

FORMAT = 1
Row = tuple[float, float, float, float]
Matrix = tuple[Row, Row, Row, Row]


class StoredGrid(StrictModel):
    shape: tuple[int, int, int]
    index_to_patient: Matrix


class StoredVolume(StrictModel):
    array: str
    grid: StoredGrid


class StoredImage(StoredVolume):
    modality: str
    series_uid: str
    description: str
    inverted: bool
    warnings: tuple[str, ...]
    source_slices: tuple[SourceSlice, ...]


class StoredSkin(StoredVolume):
    warnings: tuple[str, ...]


class StoredMask(StrictModel):
    kind: Literal["cells"] = "cells"
    lattice: StoredGrid
    start: tuple[int, int, int]
    cells: str


class StoredContours(StrictModel):
    kind: Literal["contours"] = "contours"
    axes: tuple[tuple[float, float, float], ...]
    heights_mm: tuple[float, ...]
    layer_mm: float
    ring_lengths: tuple[tuple[int, ...], ...]  # for each plane
    points: str


class StoredStructure(StrictModel):
    uid: str
    name: str
    role: Role
    color: Color
    visible: bool
    locked: bool
    region: int  # its place among the regions


class StoredPlan(StrictModel):
    """With the structures as they were when it was made."""

    uid: str
    name: str
    options: Options
    targets: tuple[tuple[StoredStructure, float], ...]
    avoid: tuple[tuple[StoredStructure, float | None, float | None], ...]  # the maximum and the mean
    skin: int | None
    shots: tuple[Shot, ...]
    seed: int
    history: tuple[Step, ...]
    optimise_seconds: float
    stopped_early: bool
    edited: bool
    imported_dose: StoredVolume | None


class Manifest(StrictModel):
    format: Literal[1]
    written_by: str
    identity: Identity
    grid: StoredGrid
    image: StoredImage | None
    second_image: StoredImage | None
    registration: Matrix
    import_warnings: tuple[str, ...]
    regions: tuple[Annotated[StoredMask | StoredContours, Field(discriminator="kind")], ...]
    skins: tuple[StoredSkin, ...]
    skin: int | None
    structures: tuple[StoredStructure, ...]
    prescription: Prescription
    plans: tuple[StoredPlan, ...]
