"""An export laid out as GammaPlan's are described, written with pydicom alone. Its dose has a closed form."""

import numpy as np
from pydicom import uid

from tests.support import files, shapes

PLAN_UID = "1.2.3.77"
RADIUS_MM = 4.0
CENTRES_MM = {"Left": (25.0, 4.0, -6.0), "Right": (-22.0, -9.0, 11.0)}
PRESCRIPTIONS_GY = {"Left": 18.0, "Right": 24.0}
ISODOSE_MM = {"Left": 4.6, "Right": 3.8}  # the radius of each prescription isodose, which is half its peak
SHOTS = {  # not in the order of their names
    "B1": ((-22.0, -9.0, 11.0), 21.5),
    "A10": ((25.5, 4.0, -5.0), 3.25),
    "A2": ((24.0, 5.0, -6.5), 7.0),
    "A1": ((26.0, 3.0, -6.0), 9.5),
}


def dose_gy(points_mm):
    return sum(
        2 * PRESCRIPTIONS_GY[name] * 0.5 ** (((points_mm - center) ** 2).sum(-1) / ISODOSE_MM[name] ** 2)
        for name, center in CENTRES_MM.items()
    )


def write_box(path, center_mm, reach_mm=10.0, step_mm=0.5, scale=1.0, **attributes):
    """Its frames descend, and the dose's peak is off its middle."""
    steps = np.arange(-reach_mm, reach_mm + 2, step_mm)
    z, y, x = np.meshgrid(steps[::-1], steps, steps, indexing="ij")
    points_mm = np.stack([x, y, z], -1) + center_mm
    own = {
        "Modality": "RTDOSE",
        "ImagePositionPatient": files.numbers(points_mm[0, 0, 0]),
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [step_mm, step_mm],
        "NumberOfFrames": len(steps),
        "GridFrameOffsetVector": files.numbers(-step_mm * np.arange(len(steps))),
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DoseSummationType": "PLAN",
        "DoseGridScaling": 0.001 * scale,
        "ReferencedRTPlanSequence": [files.dataset(ReferencedSOPInstanceUID=PLAN_UID)],
    }
    return files.save(path, uid.RTDoseStorage, **own | files.pixels(1000 * dose_gy(points_mm)) | attributes)


def write_plan(path, shots=SHOTS, labels=("A:Left", "B:rt frontal")):
    beams = [
        files.dataset(
            BeamNumber=number,
            BeamName=name,
            PrimaryDosimeterUnit="MINUTE",
            ControlPointSequence=[files.dataset(IsocenterPosition=list(center_mm), DoseRateSet=2.1)],
        )
        for number, (name, (center_mm, _)) in enumerate(shots.items(), 1)
    ]
    metersets = [
        files.dataset(ReferencedBeamNumber=number, BeamMeterset=minutes)
        for number, (_, minutes) in enumerate(shots.values(), 1)
    ]
    return files.save(
        path,
        uid.RTPlanStorage,
        Modality="RTPLAN",
        SOPInstanceUID=PLAN_UID,
        BeamSequence=beams,
        FractionGroupSequence=[
            files.dataset(NumberOfFractionsPlanned=1, ReferencedBeamSequence=metersets[::-1])
        ],
        DoseReferenceSequence=[
            files.dataset(
                DoseReferenceNumber=number, DoseReferenceDescription=label, TargetPrescriptionDose=gy
            )
            for number, (label, gy) in enumerate(zip(labels, PRESCRIPTIONS_GY.values(), strict=True), 1)
        ],
    )


def write_export(folder):
    rois = [(name, shapes.ellipsoid_rings(at, [RADIUS_MM] * 3, 0.5)) for name, at in CENTRES_MM.items()]
    files.write_structures(
        folder / "rs.dcm", [*rois, ("*Skull", shapes.ellipsoid_rings((0, 0, 0), [75] * 3, 5))]
    )
    write_plan(folder / "rp.dcm")
    for name, center_mm in CENTRES_MM.items():
        write_box(folder / f"rd-{name}.dcm", center_mm)
    return folder
