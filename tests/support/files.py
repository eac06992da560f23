"""DICOM files written with pydicom alone, so that the importer is not tested against our own writer."""

import shutil
import subprocess
from importlib import metadata

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from core.dicom import scan as scanning
from core.sources.files import list_files
from core.support.work import never
from tests.support.shapes import IDENTITY, ramp


def dataset(**attributes):
    made = Dataset()
    for keyword, value in attributes.items():
        setattr(made, keyword, value)
    return made


def numbers(values):
    return [f"{value:.6f}" for value in np.ravel(values)]


def save(path, sop_class, **attributes):
    shared = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": sop_class,
        "SOPInstanceUID": uid.generate_uid(),
        "PatientName": IDENTITY.patient_name,
        "PatientID": IDENTITY.patient_id,
        "StudyInstanceUID": IDENTITY.study_uid,
        "FrameOfReferenceUID": IDENTITY.frame_of_reference_uid,
    }
    made = dataset(**shared | attributes)
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    made.save_as(path, enforce_file_format=True)
    return path


def scan(paths):
    return scanning.scan(list_files(paths, never)[0])


def pixels(values):
    rows, columns = values.shape[-2:]
    layout = {
        "Rows": rows,
        "Columns": columns,
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
    }
    bits = {"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15, "PixelRepresentation": 0}
    return layout | bits | {"PixelData": np.rint(values).astype("<u2").tobytes()}


def write_series(folder, on, function=ramp, *, shifts_mm=None, leave_out=(), **attributes):
    """File names and instance numbers are shuffled, and the thickness tag is wrong."""
    series_uid, order = uid.generate_uid(), np.random.default_rng(1).permutation(on.shape[0])
    for n, points in enumerate(on.points_mm()):
        points = points if shifts_mm is None else points + shifts_mm[n]
        own = {
            "Modality": "CT",
            "SeriesInstanceUID": series_uid,
            "InstanceNumber": int(order[n]),
            "SliceThickness": 9,
            "ImagePositionPatient": numbers(points[0, 0]),
            "ImageOrientationPatient": numbers(on.directions[[2, 1]]),
            "PixelSpacing": numbers(on.spacing_mm[1:]),
            "RescaleIntercept": -1000 - n,
            "RescaleSlope": 1,
        }
        if n not in leave_out:
            save(
                folder / f"IM{order[n]}",
                uid.CTImageStorage,
                **own | pixels(function(points) + 1000 + n) | attributes,
            )
    return folder


def write_structures(path, rois, kind="CLOSED_PLANAR", **attributes):
    """`rois` are pairs of a name and its rings."""
    frame = attributes.get("FrameOfReferenceUID", IDENTITY.frame_of_reference_uid)
    contours = [
        [
            dataset(ContourGeometricType=kind, NumberOfContourPoints=len(r), ContourData=numbers(r))
            for r in rings
        ]
        for _, rings in rois
    ]
    return save(
        path,
        uid.RTStructureSetStorage,
        Modality="RTSTRUCT",
        StructureSetROISequence=[
            dataset(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for n, (name, _) in enumerate(rois)
        ],
        ROIContourSequence=[
            dataset(ReferencedROINumber=n, ContourSequence=each) for n, each in enumerate(contours)
        ],
        **attributes,
    )


def validator_errors(path):
    program = shutil.which(
        "dciodvfy", path=str(metadata.distribution("dicom3tools").locate_file("dicom3tools/bin"))
    )
    result = subprocess.run([program, path], capture_output=True, text=True, errors="replace", check=False)
    assert result.returncode in (0, 1), result.stderr
    assert any(line.startswith(("RT", "CTImage", "MRImage")) for line in result.stderr.splitlines()), (
        result.stderr
    )
    return [line for line in result.stderr.splitlines() if line.startswith("Error")]
