"""Writing RT plans: one static beam for each shot. docs/files.md gives the mapping."""

from datetime import datetime

from pydicom import Dataset, uid

from core.case.snapshot import Case
from core.dicom.write import decimals, item, new_object, reference
from core.dose.machine import Machine
from core.dose.shot import Shot
from core.model.plan import Plan
from core.version import NOTICE


def plan_object(case: Case, plan: Plan, structure_set: Dataset) -> Dataset:
    now, numbered = datetime.now(), list(enumerate(plan.problem.with_owners(plan.shots), 1))
    target_numbers = {each.structure.name: number for number, each in enumerate(plan.problem.targets, 1)}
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
        ],
        PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition="HFS")],
        FractionGroupSequence=[
            item(
                FractionGroupNumber=1,
                NumberOfFractionsPlanned=1,
                NumberOfBeams=len(numbered),
                NumberOfBrachyApplicationSetups=0,
                ReferencedBeamSequence=[
                    item(ReferencedBeamNumber=number, BeamMeterset=decimals(shot.time_min)[0])
                    for number, shot in numbered
                ],
            )
        ],
        BeamSequence=[
            _beam(number, shot, plan.problem.machine, target_numbers[shot.target])
            for number, shot in numbered
        ],
        ApprovalStatus="UNAPPROVED",
    )


def _beam(number: int, shot: Shot, machine: Machine, target_number: int) -> Dataset:
    jaws = decimals([-shot.collimator_mm / 2, shot.collimator_mm / 2])
    sizes = " ".join(map(str, shot.sectors_of(machine.sectors)))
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
        BeamDescription=f"{'Sectors' if machine.sectors > 1 else 'Collimator'} {sizes} mm",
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
