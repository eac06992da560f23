"""Between the stored types and the live ones, for values that hold no array.

Every field is named on both sides, so that the type checker finds a live one that has been renamed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from core.case.identity import Identity
from core.casefile import schema
from core.dose.machine import Machine
from core.dose.shot import MAX_TIME_MIN, Shot
from core.geometry import as_point
from core.imaging.frame import Frame, Mark
from core.model.course import SummedLimit
from core.model.plan import DoseStep, Step
from core.model.problem import Avoid, Problem, VolumeLimit
from core.model.protocol import Protocol
from core.model.settings import DeliverySettings, Effort, GoalSettings, Method, SearchSettings
from core.notices import Code, Notice
from core.packing.spheres import PackingFigures, PackingStep, PackingWeights, SearchState, Sphere
from core.prescription.prescription import Aim, Prescription
from core.structures.structure import ImportedRoi


def stored_identity(identity: Identity) -> schema.StoredIdentity:
    return schema.StoredIdentity(
        patient_name=identity.patient_name,
        patient_id=identity.patient_id,
        issuer=identity.issuer,
        birth_date=identity.birth_date,
        sex=identity.sex,
        study_uid=identity.study_uid,
        study_id=identity.study_id,
        study_date=identity.study_date,
        study_time=identity.study_time,
        accession_number=identity.accession_number,
        frame_of_reference_uid=identity.frame_of_reference_uid,
    )


def live_identity(stored: schema.StoredIdentity) -> Identity:
    return Identity(
        patient_name=stored.patient_name,
        patient_id=stored.patient_id,
        issuer=stored.issuer,
        birth_date=stored.birth_date,
        sex=stored.sex,
        study_uid=stored.study_uid,
        study_id=stored.study_id,
        study_date=stored.study_date,
        study_time=stored.study_time,
        accession_number=stored.accession_number,
        frame_of_reference_uid=stored.frame_of_reference_uid,
    )


def stored_roi(roi: ImportedRoi | None) -> schema.StoredImportedRoi | None:
    if roi is None:
        return None
    return schema.StoredImportedRoi(
        number=roi.number, interpreted_type=roi.interpreted_type, algorithm=roi.algorithm
    )


def live_roi(stored: schema.StoredImportedRoi | None) -> ImportedRoi | None:
    if stored is None:
        return None
    return ImportedRoi(
        number=stored.number, interpreted_type=stored.interpreted_type, algorithm=stored.algorithm
    )


def stored_frame(frame: Frame | None) -> schema.StoredFrame | None:
    if frame is None:
        return None
    return schema.StoredFrame(
        patient_to_leksell=cast(schema.Matrix, frame.patient_to_leksell),
        mean_error_mm=_stored_figure(frame.mean_error_mm),
        max_error_mm=_stored_figure(frame.max_error_mm),
        marks=tuple(
            schema.StoredMark(slice_index=each.slice_index, rod=each.rod, point_mm=each.point_mm)
            for each in frame.marks
        ),
        dropped_slices=tuple(sorted(frame.dropped_slices)),
    )


def live_frame(stored: schema.StoredFrame | None) -> Frame | None:
    if stored is None:
        return None
    return Frame(
        patient_to_leksell=stored.patient_to_leksell,
        mean_error_mm=_live_figure(stored.mean_error_mm),
        max_error_mm=_live_figure(stored.max_error_mm),
        marks=tuple(
            Mark(slice_index=each.slice_index, rod=each.rod, point_mm=each.point_mm) for each in stored.marks
        ),
        dropped_slices=frozenset(stored.dropped_slices),
    )


def stored_options(holder: Problem | Prescription) -> schema.StoredOptions:
    goals, delivery, search, weights = holder.goals, holder.delivery, holder.search, holder.search.weights
    return schema.StoredOptions(
        method=search.method.value,
        machine=delivery.machine.model_dump(mode="json", exclude_none=True),
        dose_rate_gy_per_min=delivery.dose_rate_gy_per_min,
        fractions=delivery.fractions,
        gamma_deg=delivery.gamma_deg,
        setup_error_mm=delivery.setup_error_mm,
        coverage_percent=goals.coverage_percent,
        max_shots=search.max_shots,
        collimators_mm=search.collimators_mm,
        limits_first=search.limits_first,
        fixed_spheres_mm=search.fixed_spheres_mm,
        weights=schema.StoredWeights(
            miscovered=weights.miscovered,
            overlapped=weights.overlapped,
            critical=weights.critical,
            shot=weights.shot,
        ),
        isodose_range_percent=goals.isodose_range_percent,
        beam_on_weight=search.beam_on_weight,
        effort=search.effort.value,
        max_time_min=goals.max_time_min,
        least_dose_percent=goals.min_dose_percent,
        recovery_percent=goals.recovery_percent,
        protocol=holder.protocol.model_dump(mode="json", exclude_none=True) if holder.protocol else None,
    )


def live_options(stored: schema.StoredOptions) -> dict[str, Any]:
    """Return the settings as keywords for a `Problem` or a `Prescription`."""
    weights = stored.weights
    return {
        "goals": GoalSettings(
            coverage_percent=stored.coverage_percent,
            min_dose_percent=stored.least_dose_percent,
            max_time_min=stored.max_time_min,
            isodose_range_percent=stored.isodose_range_percent,
            recovery_percent=stored.recovery_percent,
        ),
        "delivery": DeliverySettings(
            machine=Machine.model_validate(stored.machine),
            dose_rate_gy_per_min=stored.dose_rate_gy_per_min,
            fractions=stored.fractions,
            gamma_deg=stored.gamma_deg,
            setup_error_mm=stored.setup_error_mm,
        ),
        "search": SearchSettings(
            method=Method(stored.method),
            max_shots=stored.max_shots,
            collimators_mm=stored.collimators_mm,
            limits_first=stored.limits_first,
            effort=Effort(stored.effort),
            beam_on_weight=stored.beam_on_weight,
            fixed_spheres_mm=stored.fixed_spheres_mm,
            weights=PackingWeights(
                miscovered=weights.miscovered,
                overlapped=weights.overlapped,
                critical=weights.critical,
                shot=weights.shot,
            ),
        ),
        "protocol": Protocol.model_validate(stored.protocol) if stored.protocol else None,
    }


def stored_notices(notices: Sequence[Notice]) -> tuple[schema.StoredNotice, ...]:
    return tuple(
        schema.StoredNotice(code=each.code.value, subject=each.subject, text=each.text) for each in notices
    )


def live_notices(stored: Sequence[schema.StoredNotice]) -> tuple[Notice, ...]:
    """Return the notices. One with a code that only a later release knows becomes a plain warning."""
    known = {code.value: code for code in Code}
    return tuple(
        Notice(known.get(each.code, Code.EARLIER_WARNING), each.subject, each.text) for each in stored
    )


def stored_limits(holder: Aim | Avoid) -> dict[str, Any]:
    """Return the limits as keywords for a `StoredLimits`."""
    volumes = tuple(schema.StoredVolumeLimit(gy=each.gy, cc=each.cc) for each in holder.volume_limits)
    limit = holder.summed_limit
    summed = limit and schema.StoredSummedLimit(eqd2_gy=limit.eqd2_gy, alpha_beta_gy=limit.alpha_beta_gy)
    return {
        "max_gy": holder.max_gy,
        "mean_gy": holder.mean_gy,
        "volume_limits": volumes,
        "summed_limit": summed,
    }


def live_limits(stored: schema.StoredLimits) -> dict[str, Any]:
    """Return the limits as keywords for an `Aim` or an `Avoid`."""
    volumes = tuple(VolumeLimit(gy=each.gy, cc=each.cc) for each in stored.volume_limits)
    limit = stored.summed_limit
    summed = SummedLimit(limit.eqd2_gy, limit.alpha_beta_gy) if limit else None
    return {
        "max_gy": stored.max_gy,
        "mean_gy": stored.mean_gy,
        "volume_limits": volumes,
        "summed_limit": summed,
    }


def stored_prescription(prescription: Prescription) -> schema.StoredPrescription:
    return schema.StoredPrescription(
        **dict(stored_options(prescription)),
        aims={
            uid: schema.StoredAim(
                included=aim.included,
                dose_gy=aim.dose_gy,
                margin_mm=aim.margin_mm,
                stated=cast(Any, sorted(aim.stated)),
                **stored_limits(aim),
            )
            for uid, aim in prescription.aims.items()
        },
        seed=prescription.seed,
        use_skin=prescription.use_skin,
        skin_uid=prescription.skin_uid,
        calibrated_on=prescription.calibrated_on,
        treated_on=prescription.treated_on,
        imported_rate_gy_per_min=prescription.imported_rate_gy_per_min,
        order=prescription.order,
        margin_mm=prescription.margin_mm,
    )


def live_prescription(stored: schema.StoredPrescription) -> Prescription:
    return Prescription(
        **live_options(stored),
        aims={
            uid: Aim(
                included=aim.included,
                dose_gy=aim.dose_gy,
                margin_mm=aim.margin_mm,
                stated=frozenset(aim.stated),
                **live_limits(aim),
            )
            for uid, aim in stored.aims.items()
        },
        seed=stored.seed,
        use_skin=stored.use_skin,
        skin_uid=stored.skin_uid,
        calibrated_on=stored.calibrated_on,
        treated_on=stored.treated_on,
        imported_rate_gy_per_min=stored.imported_rate_gy_per_min,
        order=stored.order,
        margin_mm=stored.margin_mm,
    )


def check_storable(shots: Sequence[Shot], machine: Machine) -> None:
    """Check shots for saving and for opening alike. Format 1 files may hold shots that are too long."""
    for shot in shots:
        replace(shot, time_min=min(shot.time_min, MAX_TIME_MIN)).check(machine)


def stored_shot(shot: Shot) -> schema.StoredShot:
    return schema.StoredShot(
        center_mm=as_point(shot.center_mm),
        collimator_mm=shot.collimator_mm,
        time_min=shot.time_min,
        sectors_mm=shot.sectors_mm,
        gamma_deg=shot.gamma_deg,
        locked=shot.locked,
        target=shot.target,
    )


def live_shot(stored: schema.StoredShot) -> Shot:
    return Shot(
        center_mm=stored.center_mm,
        collimator_mm=stored.collimator_mm,
        time_min=stored.time_min,
        sectors_mm=stored.sectors_mm,
        gamma_deg=stored.gamma_deg,
        locked=stored.locked,
        target=stored.target,
    )


def stored_step(step: Step) -> schema.StoredDoseStep | schema.StoredPackingStep:
    if isinstance(step, PackingStep):
        return schema.StoredPackingStep(
            spheres=tuple(
                schema.StoredSphere(center_mm=each.center_mm, diameter_mm=each.diameter_mm)
                for each in step.spheres
            ),
            covered_percent=step.figures.covered_percent,
            miscovered_percent=step.figures.miscovered_percent,
            overlapped_percent=step.figures.overlapped_percent,
            state=schema.StoredSearchState(**vars(step.state)) if step.state else None,
        )
    return schema.StoredDoseStep(
        shots=tuple(map(stored_shot, step.shots)),
        coverage=_stored_figure(step.coverage),
        paddick=_stored_figure(step.paddick),
        gradient_index=_stored_figure(step.gradient_index),
        v12_cc=_stored_figure(step.v12_cc),
    )


def live_step(stored: schema.StoredDoseStep | schema.StoredPackingStep) -> Step:
    if isinstance(stored, schema.StoredPackingStep):
        return PackingStep(
            spheres=tuple(
                Sphere(center_mm=each.center_mm, diameter_mm=each.diameter_mm) for each in stored.spheres
            ),
            figures=PackingFigures(
                covered_percent=stored.covered_percent,
                miscovered_percent=stored.miscovered_percent,
                overlapped_percent=stored.overlapped_percent,
            ),
            state=SearchState(**stored.state.model_dump()) if stored.state else None,
        )
    return DoseStep(
        shots=tuple(map(live_shot, stored.shots)),
        coverage=_live_figure(stored.coverage),
        paddick=_live_figure(stored.paddick),
        gradient_index=_live_figure(stored.gradient_index),
        v12_cc=_live_figure(stored.v12_cc),
    )


def _stored_figure(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _live_figure(value: float | None) -> float:
    return math.nan if value is None else value
