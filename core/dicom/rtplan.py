"""Writing RT plans: one static beam for each shot. docs/files.md gives the mapping."""

from datetime import datetime

from pydicom import Dataset, uid

from core.case.snapshot import Case
from core.dicom.write import decimals, item, new_object, reference
from core.dose.shot import NEUTRAL_GAMMA_DEG, Shot
from core.imaging.frame import Frame
from core.model.plan import Plan
from core.model.problem import Problem
from core.version import NOTICE


def plan_object(case: Case, plan: Plan, structure_set: Dataset) -> Dataset:
    now, numbered = datetime.now(), list(enumerate(plan.problem.with_owners(plan.shots), 1))
    target_numbers = {each.structure.name: number for number, each in enumerate(plan.problem.targets, 1)}
    rate_gy_per_min = plan.problem.delivery.dose_rate_gy_per_min
    roi_numbers = {
        each.uid: roi.ROINumber
        for each, roi in zip(case.structures, structure_set.StructureSetROISequence, strict=True)
    }
    return new_object(
        case.identity,
        uid.RTPlanStorage,
        "RTPLAN",
        OperatorsName="",
        RTPlanLabel=plan.name,
        RTPlanName=plan.name,
        RTPlanDescription=NOTICE,
        RTPlanDate=f"{now:%Y%m%d}",
        RTPlanTime=f"{now:%H%M%S}",
        PlanIntent="RESEARCH",
        RTPlanGeometry="PATIENT",
        ReferencedStructureSetSequence=[reference(structure_set)],
        DoseReferenceSequence=[
            item(
                DoseReferenceNumber=number,
                DoseReferenceStructureType="VOLUME",
                DoseReferenceDescription=target.structure.name,
                ReferencedROINumber=roi_numbers[target.structure.uid],
                DoseReferenceType="TARGET",
                TargetPrescriptionDose=decimals(target.prescription_gy)[0],
            )
            for number, target in enumerate(plan.problem.targets, 1)
        ]
        or [_maximum(plan)],
        PatientSetupSequence=[_setup(plan.problem.frame)],
        FractionGroupSequence=[
            item(
                FractionGroupNumber=1,
                FractionGroupDescription=f"Dose rate {rate_gy_per_min:.10g} Gy/min",
                NumberOfFractionsPlanned=plan.problem.delivery.fractions,
                NumberOfBeams=len(numbered),
                NumberOfBrachyApplicationSetups=0,
                ReferencedBeamSequence=[
                    item(ReferencedBeamNumber=number, BeamMeterset=decimals(shot.time_min)[0])
                    for number, shot in numbered
                ],
            )
        ],
        BeamSequence=[
            _beam(number, shot, plan.problem, target_numbers.get(shot.target, 1)) for number, shot in numbered
        ],
        ApprovalStatus="UNAPPROVED",
    )


def _maximum(plan: Plan) -> Dataset:
    """What a plan with no target is prescribed to."""
    return item(
        DoseReferenceNumber=1,
        DoseReferenceStructureType="COORDINATES",
        DoseReferenceDescription="Maximum dose",
        DoseReferencePointCoordinates=decimals(plan.dose.hottest_mm),
        DoseReferenceType="TARGET",
        TargetMaximumDose=decimals(round(plan.whole_head.max_gy, 2))[0],
    )


def _setup(frame: Frame | None) -> Dataset:
    setup = item(PatientSetupNumber=1, PatientPosition="HFS")
    if frame:
        numbers = " ".join(repr(value) for row in frame.patient_to_leksell for value in row)
        setup.FixationDeviceSequence = [
            item(
                FixationDeviceType="HEADFRAME",
                FixationDeviceLabel="Leksell",
                FixationDeviceDescription=f"patient_to_leksell {numbers}",
            )
        ]
    return setup


def _description(shot: Shot, problem: Problem) -> str:
    sectors = problem.delivery.machine.sectors
    parts = [
        f"{'Sectors' if sectors > 1 else 'Collimator'} {' '.join(map(str, shot.sectors_of(sectors)))} mm"
    ]
    if shot.gamma_deg != NEUTRAL_GAMMA_DEG:
        parts.append(f"gamma {shot.gamma_deg}")
    if problem.frame:
        parts.append("Leksell {:z.1f} {:z.1f} {:z.1f}".format(*problem.frame.to_leksell(shot.center_mm)))
    return ", ".join(parts)


def _beam(number: int, shot: Shot, problem: Problem, target_number: int) -> Dataset:
    machine, jaws = problem.delivery.machine, decimals([-shot.collimator_mm / 2, shot.collimator_mm / 2])
    turns = ("Gantry", "BeamLimitingDevice", "PatientSupport", "TableTopEccentric")

    def to_target() -> list[Dataset]:
        # The coefficient must be there, and may be empty. A volume has no one dose for it to give.
        return [item(ReferencedDoseReferenceNumber=target_number, CumulativeDoseReferenceCoefficient="")]

    last = item(ControlPointIndex=1, CumulativeMetersetWeight=1, ReferencedDoseReferenceSequence=to_target())
    first = item(
        ReferencedDoseReferenceSequence=to_target(),
        ControlPointIndex=0,
        CumulativeMetersetWeight=0,
        NominalBeamEnergy="1.25",
        IsocenterPosition=decimals(shot.center_mm),
        BeamLimitingDevicePositionSequence=[
            item(RTBeamLimitingDeviceType=a, LeafJawPositions=jaws) for a in "XY"
        ],
        **{f"{each}Angle": 0 for each in turns},
        **{f"{each}RotationDirection": "NONE" for each in turns},
        **{f"TableTop{each}Position": "" for each in ("Vertical", "Longitudinal", "Lateral")},
    )
    return item(
        BeamNumber=number,
        BeamName=f"Shot {number}",
        BeamDescription=_description(shot, problem),
        BeamType="STATIC",
        RadiationType="PHOTON",
        TreatmentMachineName=f"Co-60 x {machine.source_count}",
        PrimaryDosimeterUnit="MINUTE",
        SourceAxisDistance=decimals(machine.source_distance_mm)[0],
        BeamLimitingDeviceSequence=[item(RTBeamLimitingDeviceType=a, NumberOfLeafJawPairs=1) for a in "XY"],
        ReferencedPatientSetupNumber=1,
        TreatmentDeliveryType="TREATMENT",
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight=1,
        NumberOfControlPoints=2,
        ControlPointSequence=[first, last],
    )
