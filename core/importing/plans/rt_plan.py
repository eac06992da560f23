"""Reading RT plans: ours, whose shots are whole, and others', which give prescriptions, centres and times."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from pydicom import Dataset

from core.dicom.headers import numbers, text
from core.errors import InputError
from core.geometry import as_point
from core.imaging.frame import Frame
from core.importing.plans.stated_plan import StatedPlan, StatedShot, StatedTarget
from core.model.plan import ListedShot
from core.notices import Code, Notice
from core.support.files import Damaged

RoiNames = Mapping[int | None, str]  # by number, in the structure set that a plan refers to

_OWN_BEAM = re.compile(r"(?:Sectors|Collimator) (\d+(?: \d+)*) mm(?:, gamma (\d+))?(?:,|$)")
_OWN_MACHINE = re.compile(r"Co-60 x (\d+)")
_OWN_DOSE_RATE = re.compile(r"Dose rate (\d+\.?\d*) Gy/min")
_OWN_FRAME = "patient_to_leksell"
_SECTOR_UNITS = re.compile(r"perfexion|pfx|icon|esprit", re.IGNORECASE)
_LETTERED_TARGET = re.compile(r"([A-Z]{1,2}):(.*)")  # GammaPlan's, like A:name
_LETTERED_SHOT = re.compile(r"([A-Z]{1,2})(\d+)")


def read_own_plan(dataset: Dataset, name: str) -> StatedPlan:
    """Read our own RT plan, the only kind that a dose can be calculated from. Call it within `reading`."""
    beams = dataset.get("BeamSequence") or []
    described = [_OWN_BEAM.match(text(beam, "BeamDescription")) for beam in beams]
    if not described or not all(described):
        raise InputError(
            f"{name} does not give its shots' collimators, as GammaPlan's RT plans never do, so no dose can "
            "be calculated from it. Give its RT dose (--rtdose), with this file beside the structures."
        )
    plan = read_beside_dose(dataset)
    if len(plan.listed_shots) != len(beams):
        raise Damaged("a shot has no centre, or no time in minutes")
    shots = tuple(
        StatedShot(
            center_mm=listed.center_mm,
            leksell_mm=None,
            sizes_mm=tuple(map(int, match[1].split())),
            time_min=listed.time_min,
            gamma_deg=int(match[2] or 90),
            target=listed.target,
        )
        for listed, match in zip(plan.listed_shots, filter(None, described), strict=True)
    )
    return replace(plan, shots=shots, listed_shots=(), says_no_frame=plan.frame is None)


def read_beside_dose(dataset: Dataset, roi_names: RoiNames | None = None) -> StatedPlan:
    """Read all of an RT plan but the collimators. Call it within `reading`."""
    groups, beams = dataset.get("FractionGroupSequence") or [], dataset.get("BeamSequence") or []
    is_own = bool(beams) and all(_OWN_BEAM.match(text(beam, "BeamDescription")) for beam in beams)
    targets, owners = _targets(dataset, roi_names or {}, lettered=not is_own)
    machine = text(beams[0], "TreatmentMachineName") if beams else ""
    own_machine = _OWN_MACHINE.fullmatch(machine)
    sector_unit = 192 if _SECTOR_UNITS.search(machine) else None
    rate = _OWN_DOSE_RATE.fullmatch(text(groups[0], "FractionGroupDescription")) if groups else None
    fractions = {int(count) for group in groups if (count := group.get("NumberOfFractionsPlanned"))}
    stated_fractions = fractions.pop() if len(fractions) == 1 else None
    shots = _listed_shots(dataset, owners)
    return StatedPlan(
        listed_shots=shots if is_own else tuple(sorted(shots, key=_natural_order)),
        targets=targets,
        unit=int(own_machine[1]) if own_machine else sector_unit,
        dose_rate_gy_per_min=float(rate[1]) if rate else None,
        fractions=stated_fractions,
        frame=_frame(dataset),
        notices=tuple(
            _unused_notices(dataset, has_shots=bool(shots), has_fractions=stated_fractions is not None)
        ),
    )


def _unused_notices(dataset: Dataset, *, has_shots: bool, has_fractions: bool) -> Iterator[Notice]:
    if not has_shots:
        told = "The RT plan lists no shots with centres and times in minutes."
        yield Notice(Code.PLAN_FILES_DOUBTFUL, "RT plan", told)
    elif _final_weights(dataset).keys() - _metersets(dataset).keys():
        told = "The RT plan has no Beam Meterset, so Final Cumulative Meterset Weight is taken as minutes."
        yield Notice(Code.PLAN_VALUE_ASSUMED, "beam-on time", told)
    if not has_fractions and len(dataset.get("FractionGroupSequence") or []) > 1:
        told = "The RT plan's fraction groups give no one number of fractions, so none is taken from it."
        yield Notice(Code.PLAN_VALUE_NOT_USED, "number of fractions", told)
    for item in dataset.get("DoseReferenceSequence") or []:
        if text(item, "DoseReferenceType") == "ORGAN_AT_RISK":
            name = text(item, "DoseReferenceDescription") or "an organ"
            told = f"The RT plan's dose reference for {name} is not used. To check a limit, give it."
            yield Notice(Code.PLAN_VALUE_NOT_USED, name, told)


def _targets(
    dataset: Dataset, roi_names: RoiNames, *, lettered: bool
) -> tuple[tuple[StatedTarget, ...], dict[int | str, str]]:
    """Return the targets, and each one's name by its number and by any letter."""
    targets: list[StatedTarget] = []
    owners: dict[int | str, str] = {}
    for item in dataset.get("DoseReferenceSequence") or []:
        # Our plan with no target names its hottest point instead.
        if text(item, "DoseReferenceType") == "ORGAN_AT_RISK" or (
            not lettered and "TargetMaximumDose" in item
        ):
            continue
        description = text(item, "DoseReferenceDescription")
        match = _LETTERED_TARGET.fullmatch(description) if lettered else None
        # Our own descriptions are the names, and our numbers are those of an export that may not be there.
        roi = numbers(item.get("ReferencedROINumber"), 1) if lettered else None
        roi_number = None if roi is None else int(roi[0])
        unnamed = (
            f"target {len(targets) + 1}" if roi is None else roi_names.get(roi_number, f"ROI {roi_number}")
        )
        name = (match[2].strip() if match else description) or description or unnamed
        if any(name == each.name for each in targets):
            name = f"{name} ({match[1] if match else len(targets) + 1})"
        gy = numbers(item.get("TargetPrescriptionDose"), 1)
        dose_gy = float(gy[0]) if gy is not None and gy[0] > 0 else None
        targets.append(StatedTarget(name, dose_gy, roi_number, roi_names.get(roi_number, "")))
        owners[int(item.get("DoseReferenceNumber") or 0)] = name
        if match:
            owners[match[1]] = name
    return tuple(targets), owners


def _listed_shots(dataset: Dataset, owners: dict[int | str, str]) -> tuple[ListedShot, ...]:
    """Return the shots, or none unless every beam is one: a part would give a wrong beam-on time."""
    metersets = _final_weights(dataset) | _metersets(dataset)

    shots: list[ListedShot] = []
    for beam in dataset.get("BeamSequence") or []:
        first = (beam.get("ControlPointSequence") or [Dataset()])[0]
        center_mm = numbers(first.get("IsocenterPosition"), 3)
        minutes = metersets.get(int(beam.get("BeamNumber") or 0))
        if center_mm is None or minutes is None or not _is_in_minutes(beam):
            return ()
        name = text(beam, "BeamName") or str(len(shots) + 1)
        references = first.get("ReferencedDoseReferenceSequence") or []
        owner = owners.get(int(references[0].ReferencedDoseReferenceNumber)) if len(references) == 1 else None
        if lettered := _LETTERED_SHOT.fullmatch(name):
            owner = owners.get(lettered[1], owner)
        shots.append(ListedShot(name, as_point(center_mm), minutes, target=owner or ""))
    is_dummy = len(shots) == 1 and not re.fullmatch(rf"{_LETTERED_SHOT.pattern}|Shot 1", shots[0].name)
    is_timed = all(shot.time_min >= 0 for shot in shots) and any(shot.time_min for shot in shots)
    return tuple(shots) if is_timed and not is_dummy else ()


def _is_in_minutes(beam: Dataset) -> bool:
    """Return whether a beam says so; or names no unit, and is named as GammaPlan's shots are."""
    unit = text(beam, "PrimaryDosimeterUnit")
    return unit == "MINUTE" or (not unit and bool(_LETTERED_SHOT.fullmatch(text(beam, "BeamName"))))


def _metersets(dataset: Dataset) -> dict[int, float]:
    return {
        int(beam.ReferencedBeamNumber): float(minutes[0])
        for group in dataset.get("FractionGroupSequence") or []
        for beam in group.get("ReferencedBeamSequence") or []
        if (minutes := numbers(beam.get("BeamMeterset"), 1)) is not None
    }


def _final_weights(dataset: Dataset) -> dict[int, float]:
    """Return each beam's Final Cumulative Meterset Weight, unless all are the usual 1 or 100."""
    weights = {
        int(beam.get("BeamNumber") or 0): float(weight[0])
        for beam in dataset.get("BeamSequence") or []
        if (weight := numbers(beam.get("FinalCumulativeMetersetWeight"), 1)) is not None
    }
    return {} if set(weights.values()) in ({1.0}, {100.0}) else weights


def _natural_order(shot: ListedShot) -> tuple[int, str, int]:
    match = _LETTERED_SHOT.fullmatch(shot.name)
    return (len(match[1]), match[1], int(match[2])) if match else (0, "", 0)


def _frame(dataset: Dataset) -> Frame | None:
    for setup in dataset.get("PatientSetupSequence") or []:
        for device in setup.get("FixationDeviceSequence") or []:
            label, _, values = text(device, "FixationDeviceDescription").partition(" ")
            if label == _OWN_FRAME:
                return Frame(tuple(map(tuple, np.array(values.split(), float).reshape(4, 4).tolist())))
    return None
