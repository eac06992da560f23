"""Reading DICOM spatial registrations."""

import re

import numpy as np
from pydicom import Dataset

from core.case.findings import Registration
from core.dicom.headers import numbers, read_identity, text
from core.errors import InputError
from core.geometry import Floats
from core.imaging.placement import nearest_rotation
from core.support.files import Damaged

_RIGID = 1e-3  # in the matrix's entries: 0.1 mm at the edge of a head


def read_registrations(dataset: Dataset, name: str) -> list[Registration]:
    """One for each frame of reference that the object carries into its own."""
    identity = read_identity(dataset)
    day, time = (re.sub(r"\D", "", text(dataset, f"Content{part}")) for part in ("Date", "Time"))
    own = identity.frame_of_reference_uid
    found = [
        Registration(
            name=name,
            identity=identity,
            from_frame=frame,
            motion=_motion(each, name),
            written=day and day + time.ljust(12, "0"),
        )
        for each in dataset.RegistrationSequence
        if (frame := text(each, "FrameOfReferenceUID")) not in ("", own)
    ]
    if not own or not found:
        raise InputError(f"The registration {name} was not used: it does not join two frames of reference.")
    return found


def _motion(item: Dataset, name: str) -> Floats:
    """Several matrices apply in their order."""
    motion = np.eye(4)
    for each in item.MatrixRegistrationSequence[0].MatrixSequence:
        if (matrix := numbers(each.get("FrameOfReferenceTransformationMatrix"), 16)) is None:
            raise Damaged("a matrix does not have 16 numbers")
        motion = matrix.reshape(4, 4) @ motion
    rigid = np.eye(4)
    rigid[:3] = np.column_stack([nearest_rotation(motion[:3, :3]), motion[:3, 3]])
    if np.abs(rigid - motion).max() > _RIGID or np.linalg.det(rigid) < 0:
        raise InputError(f"The registration {name} was not used: it scales, shears or mirrors.")
    return rigid
