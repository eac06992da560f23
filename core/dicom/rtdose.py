"""RT dose objects, read and written."""

import numpy as np
from pydicom import Dataset, uid

from core.case.identity import Identity
from core.case.snapshot import Case
from core.dicom.headers import numbers, read_dataset, read_identity, text
from core.dicom.pixels import stored_pixels
from core.dicom.write import decimals, item, new_object, reference
from core.dose.dose_grid import Dose
from core.errors import InputError
from core.geometry import Floats, Grid
from core.imaging.image import Series
from core.sources.files import SourceFile
from core.support.files import reading

MAX_DOSE_VOXELS = 200_000_000
# Up to the maximum. Some readers fail on more than 16 bits, and some take the top one for a sign.
_STORED_STEPS = 32_000
_GRID_FRAME_OFFSETS = 0x3004000C
_EVEN_MM = 0.01
_WHOLE_PLANS = ("PLAN", "MULTI_PLAN", "PLAN_OVERVIEW", "")


def read_dose(source: SourceFile, case: Case) -> Dose:
    """Read another system's dose, and carry it into the case's coordinates if it is on a further series."""
    with reading(source.name):
        dataset = read_dataset(source, pixels=True)
        if cause := _refusal(dataset, case):
            raise InputError(f"{source.name} cannot be used: {cause}.")
        frames = int(dataset.NumberOfFrames)
        position, pixel_mm = (
            numbers(dataset.get("ImagePositionPatient"), 3),
            numbers(dataset.get("PixelSpacing"), 2),
        )
        axes = numbers(dataset.get("ImageOrientationPatient"), 6)
        offsets = numbers(dataset.get("GridFrameOffsetVector"), frames)
        scaling = numbers(dataset.get("DoseGridScaling"), 1)
        if position is None or pixel_mm is None or axes is None or offsets is None or scaling is None:
            raise InputError(f"{source.name} lacks its position, orientation, spacing, offsets or scaling.")
        along, down = axes.reshape(2, 3)
        normal, gaps = np.cross(along, down), np.diff(offsets)
        if abs(np.linalg.norm(normal) - 1) > 0.01 or pixel_mm.min() <= 0 or (gaps * gaps[0] <= 0).any():
            raise InputError(f"{source.name} has an impossible orientation, spacing or order of frames.")
        # Offsets start from 0, or else are the frames' own z coordinates (PS3.3 C.8.8.3.2).
        if abs(offsets[0]) > _EVEN_MM:
            if abs(offsets[0] - position[2]) > 0.1 or abs(normal[2]) < 0.9999:
                raise InputError(f"The frame offsets of {source.name} are neither relative nor absolute.")
            offsets = (offsets - offsets[0]) * np.sign(normal[2])
        gy = (stored_pixels(dataset, source.name) * scaling[0]).astype(np.float32)
    if not np.isfinite(gy).all() or not gy.max() > 0:
        raise InputError(f"{source.name} cannot be used: it is empty, with no dose above 0 Gy.")
    gy, step_mm = _evenly_spaced(gy, offsets)
    grid = Grid.from_steps(gy.shape, position, [normal * step_mm, down * pixel_mm[0], along * pixel_mm[1]])
    series = further_series_of(dataset, case)
    return Dose(gy, grid.transformed(series.motion) if series else grid)


def further_series_of(dataset: Dataset, case: Case) -> Series | None:
    """Return the further series in whose frame of reference a dose or a plan is, if it is not the first's."""
    own = read_identity(dataset)
    frame = own.frame_of_reference_uid
    if not frame or own.shares_frame_with(case.identity) or not own.is_same_patient(case.identity):
        return None
    return next((each for each in case.other_series if each.image.frame_of_reference_uid == frame), None)


def is_whole_dose(header: Dataset) -> bool:
    """Return whether an RT dose has a grid of a whole plan's physical dose, and not a beam's or only DVHs."""
    has_grid = bool(header.get("Rows")) and ("DVHSequence" not in header or "GridFrameOffsetVector" in header)
    is_physical = text(header, "DoseType").upper() in ("PHYSICAL", "")
    return has_grid and is_physical and text(header, "DoseSummationType").upper() in _WHOLE_PLANS


def misplacement(dataset: Dataset, identity: Identity) -> str | None:
    """Why a dose or a plan is not a case's. A case with no DICOM behind it has nothing to tell that by."""
    own = read_identity(dataset)
    if not (identity.patient_key or identity.frame_of_reference_uid):
        return None
    if not own.is_same_patient(identity):
        return "it belongs to another patient"
    is_optional = text(dataset, "Modality") == "RTPLAN" and not own.frame_of_reference_uid
    return None if is_optional or own.shares_frame_with(identity) else "it is in another frame of reference"


def _refusal(dataset: Dataset, case: Case) -> str | None:
    frames = int(dataset.get("NumberOfFrames") or 1)
    if text(dataset, "Modality") != "RTDOSE" or not dataset.get("PixelData"):
        return "it holds no RT dose grid"
    if not further_series_of(dataset, case) and (cause := misplacement(dataset, case.identity)):
        is_patients = read_identity(dataset).is_same_patient(case.identity)
        return f"{cause}. Open or add the series that it was calculated on" if is_patients else cause
    if text(dataset, "DoseUnits").upper() != "GY" or text(dataset, "DoseType") == "ERROR":
        return "its values are not doses in Gy"
    if (kind := text(dataset, "DoseType").upper()) not in ("PHYSICAL", ""):
        return f"it is not a physical dose (its Dose Type is {kind})"
    if (part := text(dataset, "DoseSummationType").upper()) not in _WHOLE_PLANS:
        return f"it is not the dose of a whole plan (its Dose Summation Type is {part})"
    if min(frames, dataset.Rows, dataset.Columns) < 2:
        return "it is a single plane"
    if frames * dataset.Rows * dataset.Columns > MAX_DOSE_VOXELS:
        return f"it has more than {MAX_DOSE_VOXELS:,} voxels"
    return None


def _evenly_spaced(gy: Floats, offsets_mm: Floats) -> tuple[Floats, float]:
    span = float(offsets_mm[-1] - offsets_mm[0])
    if np.abs(offsets_mm - np.linspace(offsets_mm[0], offsets_mm[-1], len(gy))).max() <= _EVEN_MM:
        return gy, span / (len(gy) - 1)
    count = min(8 * len(gy), int(np.ceil(abs(span) / np.abs(np.diff(offsets_mm)).min() - 1e-6)) + 1)
    between = np.interp(np.linspace(0, 1, count), (offsets_mm - offsets_mm[0]) / span, np.arange(len(gy)))
    lower = np.minimum(between.astype(int), len(gy) - 2)
    share = (between - lower).astype(np.float32)[:, None, None]
    return gy[lower] * (1 - share) + gy[lower + 1] * share, span / (count - 1)


def dose_object(dose: Dose, identity: Identity, plan: Dataset) -> Dataset:
    grid = dose.grid
    scaling = f"{max(float(dose.gy.max()), 1e-3) / _STORED_STEPS:.3e}"
    return new_object(
        identity,
        uid.RTDoseStorage,
        "RTDOSE",
        OperatorsName="",
        ImagePositionPatient=decimals(grid.origin_mm),
        ImageOrientationPatient=decimals(grid.directions[[2, 1]], 9),
        PixelSpacing=decimals(grid.spacing_mm[1:]),
        SliceThickness="",
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        NumberOfFrames=grid.shape[0],
        FrameIncrementPointer=_GRID_FRAME_OFFSETS,
        Rows=grid.shape[1],
        Columns=grid.shape[2],
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=0,
        DoseUnits="GY",
        DoseType="PHYSICAL",
        DoseComment="Research and teaching only; not for treatment",
        DoseSummationType="PLAN",
        ReferencedRTPlanSequence=[reference(plan)],
        GridFrameOffsetVector=decimals(np.arange(grid.shape[0]) * grid.spacing_mm[0]),
        DoseGridScaling=scaling,
        PixelData=np.rint(dose.gy / np.float32(scaling)).astype("<u2").tobytes(),
    )


def summed_dose_object(dose: Dose, identity: Identity, plan: Dataset, earlier_count: int) -> Dataset:
    """Return the RT dose of a plan and earlier ones. Those are not exported, so each is given a new UID."""
    summed = dose_object(dose, identity, plan)
    summed.DoseSummationType, summed.SeriesDescription = "MULTI_PLAN", "Sum with earlier courses"
    for _ in range(earlier_count):
        earlier = item(
            ReferencedSOPClassUID=plan.SOPClassUID, ReferencedSOPInstanceUID=uid.generate_uid(None)
        )
        summed.ReferencedRTPlanSequence.append(earlier)
    return summed
