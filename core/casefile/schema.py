"""The manifest of a case file, in the newest format. Arrays are named here, and stored beside it.

These types are the format. They import nothing of the live ones, so renaming a field elsewhere cannot
change a file. A change here needs a step in `migrations`.
"""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, JsonValue

from core.support.toml_files import StrictModel

FORMAT = 3
MANIFEST_NAME = "case.json"

Triple = tuple[float, float, float]
MatrixRow = tuple[float, float, float, float]
Matrix = tuple[MatrixRow, MatrixRow, MatrixRow, MatrixRow]


class StoredNotice(StrictModel):
    code: str
    subject: str
    text: str


class StoredIdentity(StrictModel):
    patient_name: str
    patient_id: str
    issuer: str
    birth_date: str
    sex: str
    study_uid: str
    study_id: str
    study_date: str
    study_time: str
    accession_number: str
    frame_of_reference_uid: str


class StoredGrid(StrictModel):
    shape: tuple[int, int, int]
    index_to_patient: Matrix


class StoredVolume(StrictModel):
    array: str
    grid: StoredGrid


class StoredSlice(StrictModel):
    index: float
    class_uid: str
    instance_uid: str
    frame_number: int


class StoredImage(StoredVolume):
    modality: str
    series_uid: str
    description: str
    inverted: bool
    notices: tuple[StoredNotice, ...]
    source_slices: tuple[StoredSlice, ...]
    frame_of_reference_uid: str


class StoredSeries(StrictModel):
    image: StoredImage
    motion: Matrix  # carries it into the first series' coordinates
    structures: tuple[str, ...]  # the uids of those that move with it
    gives_skin: bool
    study_uid: str
    date: str


class StoredSkin(StoredVolume):
    notices: tuple[StoredNotice, ...]
    outline_name: str  # empty for one found in the image
    outline_region: int | None  # its place among the regions


class StoredMark(StrictModel):
    slice_index: int
    rod: Annotated[int, Field(ge=0, le=8)]  # right, left and front plate; in each, the diagonal is second
    point_mm: Triple


class StoredFrame(StrictModel):
    patient_to_leksell: Matrix
    mean_error_mm: float | None
    max_error_mm: float | None
    marks: tuple[StoredMark, ...]
    dropped_slices: tuple[int, ...]


class StoredMask(StrictModel):
    kind: Literal["cells"] = "cells"
    lattice: StoredGrid
    start: tuple[int, int, int]
    cells: str


class StoredContours(StrictModel):
    kind: Literal["contours"] = "contours"
    axes: tuple[Triple, ...]
    heights_mm: tuple[float, ...]  # these three have one entry for each slab
    faces_mm: tuple[tuple[float, float], ...]
    ring_lengths: tuple[tuple[int, ...], ...]
    points: str


class StoredImportedRoi(StrictModel):
    number: int | None
    interpreted_type: str
    algorithm: str


class StoredStructure(StrictModel):
    uid: str
    name: str
    role: Literal["target", "critical", "other"]
    color: tuple[int, int, int]
    visible: bool
    locked: bool
    region: int  # its place among the regions
    imported: StoredImportedRoi | None
    automatic: bool
    caution: str


class StoredWeights(StrictModel):
    miscovered: float
    overlapped: float
    critical: float
    shot: float


class StoredOptions(StrictModel):
    method: Literal["heuristic", "anneal", "dose"]
    machine: dict[str, JsonValue]  # the keys of a machine file, which has its own format number
    dose_rate_gy_per_min: float
    fractions: int
    gamma_deg: int
    setup_error_mm: float = 0.0
    coverage_percent: float | None
    max_shots: int | None
    collimators_mm: tuple[int, ...]
    limits_first: bool
    fixed_spheres_mm: tuple[int, ...]
    weights: StoredWeights
    isodose_range_percent: tuple[float, float]
    beam_on_weight: float
    effort: Literal["quick", "standard", "thorough"]
    max_time_min: float | None
    least_dose_percent: float | None
    recovery_percent: float = 0.0
    protocol: dict[str, JsonValue] | None  # the keys of a protocol file, likewise


class StoredVolumeLimit(StrictModel):
    gy: float
    cc: float


class StoredSummedLimit(StrictModel):
    eqd2_gy: float
    alpha_beta_gy: float


class StoredLimits(StrictModel):
    max_gy: float | None
    mean_gy: float | None
    volume_limits: tuple[StoredVolumeLimit, ...]
    summed_limit: StoredSummedLimit | None = None


class StoredAim(StoredLimits):
    included: bool
    dose_gy: float
    margin_mm: float | None = None
    stated: tuple[
        Literal["included", "dose_gy", "margin_mm", "max_gy", "mean_gy", "volume_limits", "summed_limit"], ...
    ]


class StoredPrescription(StoredOptions):
    aims: dict[str, StoredAim]  # by the structure's uid
    order: tuple[str, ...]
    margin_mm: float = 0.0
    seed: int
    use_skin: bool
    skin_uid: str | None
    calibrated_on: date | None
    treated_on: date | None
    imported_rate_gy_per_min: float | None


class StoredTarget(StrictModel):
    structure: StoredStructure
    prescription_gy: float
    margin_mm: float = 0.0
    without_margin: StoredStructure | None = None


class StoredAvoid(StoredLimits):
    structure: StoredStructure


class StoredShot(StrictModel):
    center_mm: Triple
    collimator_mm: int
    time_min: float
    sectors_mm: tuple[int, ...]
    gamma_deg: int
    locked: bool
    target: str  # empty for the nearest


class StoredListedShot(StrictModel):
    name: str
    center_mm: Triple
    time_min: float
    target: str


class StoredDoseStep(StrictModel):
    kind: Literal["dose"] = "dose"
    shots: tuple[StoredShot, ...]
    coverage: float | None  # these are null where they have no meaning
    paddick: float | None
    gradient_index: float | None
    v12_cc: float | None


class StoredSphere(StrictModel):
    center_mm: Triple
    diameter_mm: int


class StoredSearchState(StrictModel):
    criterion: float
    best_criterion: float
    temperature: float
    diameters_mm: tuple[int, ...]


class StoredPackingStep(StrictModel):
    kind: Literal["packing"] = "packing"
    spheres: tuple[StoredSphere, ...]
    covered_percent: float
    miscovered_percent: float
    overlapped_percent: float
    state: StoredSearchState | None = None


class StoredLock(StrictModel):
    name: str
    day: date


class StoredPlacedCourse(StrictModel):
    delivered: Annotated[int, Field(ge=0)]  # its place among the manifest's `delivered`
    to_present: Matrix
    fractions: Annotated[int, Field(ge=1)]


class StoredCourse(StoredPlacedCourse):
    date: date | None
    series: Annotated[int, Field(ge=1)] | None
    notices: tuple[StoredNotice, ...]


class StoredPlan(StrictModel):
    """A plan, with the structures as they were when it was made."""

    uid: str
    name: str
    options: StoredOptions
    targets: tuple[StoredTarget, ...]
    avoid: tuple[StoredAvoid, ...]
    skin: int | None  # its place among the skins
    frame: StoredFrame | None
    shots: tuple[StoredShot, ...]
    seed: int
    history: tuple[Annotated[StoredDoseStep | StoredPackingStep, Field(discriminator="kind")], ...]
    optimise_seconds: float
    stopped_early: bool
    edited: bool
    problem_notices: tuple[StoredNotice, ...]
    origin_notices: tuple[StoredNotice, ...]
    lock: StoredLock | None = None
    prescribed_max_gy: Annotated[float, Field(ge=0.5, le=200)] | None = None
    imported_dose: StoredVolume | None
    further_dose_boxes: tuple[StoredVolume, ...] = ()  # of that same dose
    listed_shots: tuple[StoredListedShot, ...] = ()
    earlier: tuple[StoredPlacedCourse, ...] = ()


class StoredTreatedTarget(StrictModel):
    name: str
    region: int
    prescription_gy: float | None


class StoredDelivered(StrictModel):
    """What an earlier course gave, in its own coordinates: a plan's shots, or else boxes of dose."""

    plan: StoredPlan | None
    dose_boxes: tuple[StoredVolume, ...]
    targets: tuple[StoredTreatedTarget, ...]


class StoredMeasurement(StrictModel):
    uid: str
    name: str
    points_mm: tuple[Triple] | tuple[Triple, Triple]


class StoredMidline(StrictModel):
    point_mm: Triple
    toward_left: Triple


class Manifest(StrictModel):
    format: Literal[3]
    written_by: str
    identity: StoredIdentity
    grid: StoredGrid
    series: tuple[StoredSeries, ...]
    import_notices: tuple[StoredNotice, ...]
    regions: tuple[Annotated[StoredMask | StoredContours, Field(discriminator="kind")], ...]
    skins: tuple[StoredSkin, ...]
    skin: int | None
    frame: StoredFrame | None
    structures: tuple[StoredStructure, ...]
    prescription: StoredPrescription
    plans: tuple[StoredPlan, ...]
    delivered: tuple[StoredDelivered, ...] = ()
    earlier: tuple[StoredCourse, ...] = ()
    measurements: tuple[StoredMeasurement, ...] = ()
    midline: StoredMidline | None = None
    cut_out: dict[str, int] = Field(default_factory=dict)  # by a structure's uid: a place among the regions
