"""NIfTI, NRRD, SEG and REG files, written with none of the product's code."""

import nibabel
import numpy as np
import SimpleITK
from pydicom import uid

from tests.support.files import dataset, numbers, pixels, save

TO_RAS = np.diag([-1.0, -1, 1, 1])


def write_itk(path, values, on):
    """`values` are indexed as the grid is. The ending chooses the format."""
    made = SimpleITK.GetImageFromArray(values.astype(np.uint8) if values.dtype == bool else values)
    made.SetOrigin(on.origin_mm.tolist())
    made.SetSpacing(on.spacing_mm[::-1].tolist())
    made.SetDirection(on.directions[::-1].T.ravel().tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    SimpleITK.WriteImage(made, str(path))
    return path


def read_itk(path):
    """Each voxel's value, and its centre in patient coordinates."""
    read = SimpleITK.ReadImage(str(path))
    centers = SimpleITK.PhysicalPointSource(
        SimpleITK.sitkVectorFloat64, read.GetSize(), read.GetOrigin(), read.GetSpacing(), read.GetDirection()
    )
    return SimpleITK.GetArrayFromImage(read), SimpleITK.GetArrayFromImage(centers)


def write_nifti(path, values, on, change=lambda made: None, kind=nibabel.Nifti1Image):
    made = kind(values, TO_RAS @ on.index_to_patient, dtype=values.dtype)
    change(made)
    nibabel.save(made, path)
    return path


def write_seg(path, on, frames, names, *, bits=1, padded=False, frame_groups=None, **attributes):
    """Each of `frames` is a slice's number, a segment's number and pixels."""
    stack = np.array([each[2] for each in frames], np.uint8)
    if bits == 8:
        data = stack.tobytes()
    else:
        data = np.packbits(stack.reshape(len(stack) if padded else 1, -1), 1, bitorder="little").tobytes()
    groups = [
        dataset(
            SegmentIdentificationSequence=[dataset(ReferencedSegmentNumber=segment)],
            **frame_groups(number)
            if frame_groups
            else {
                "PlanePositionSequence": [
                    dataset(ImagePositionPatient=numbers(on.to_patient((number, 0, 0))))
                ]
            },
        )
        for number, segment, _ in frames
    ]
    measures = dataset(PixelSpacing=numbers(on.spacing_mm[1:]), SliceThickness=numbers(on.spacing_mm[0]))
    own = {
        "Modality": "SEG",
        "NumberOfFrames": len(frames),
        "BitsAllocated": bits,
        "BitsStored": bits,
        "HighBit": bits - 1,
        "PixelData": data + b"\0" * (len(data) % 2),
        "SegmentSequence": [dataset(SegmentNumber=n, SegmentLabel=name) for n, name in names.items()],
        "PerFrameFunctionalGroupsSequence": groups,
        "SharedFunctionalGroupsSequence": [
            dataset(
                PixelMeasuresSequence=[measures],
                PlaneOrientationSequence=[dataset(ImageOrientationPatient=numbers(on.directions[[2, 1]]))],
            )
        ],
    }
    return save(path, uid.SegmentationStorage, **pixels(stack) | own | attributes)


def write_reg(path, from_frame, *matrices, others=(), **attributes):
    listed = [dataset(FrameOfReferenceTransformationMatrix=numbers(each)) for each in matrices]
    item = dataset(
        FrameOfReferenceUID=from_frame, MatrixRegistrationSequence=[dataset(MatrixSequence=listed)]
    )
    return save(
        path,
        uid.SpatialRegistrationStorage,
        Modality="REG",
        RegistrationSequence=[item, *others],
        **attributes,
    )
