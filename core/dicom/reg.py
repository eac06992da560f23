"""Reading DICOM spatial registrations."""

from collections.abc import Mapping

import numpy as np
from pydicom import Dataset

from core.dicom.headers import moment, numbers, read_identity, text
from core.errors import InputError
from core.geometry import Floats
from core.imaging.placement import nearest_rotation
from core.sources.findings import Registration
from core.support.files import Damaged

_RIGID = 1e-3  # in the matrix's entries: 0.1 mm at the edge of a head


def read_registrations(dataset: Dataset, name: str, frames: Mapping[str, str]) -> list[Registration]:
    """One for each frame of reference that the object carries into its own.

    `frames` gives the frame of reference of each image that is there, by its instance UID.
    """
    identity = read_identity(dataset)
    own = identity.frame_of_reference_uid
    items = [(_frame_of(each, frames), _motion(each, name)) for each in dataset.RegistrationSequence]
    # Its own frame's matrix should be the identity. If it is not, both series were carried to a third place.
    back = np.linalg.inv(next((motion for frame, motion in items if frame == own), np.eye(4)))
    found = [
        Registration(
            name=name,
            identity=identity,
            from_frame=frame,
            motion=back @ motion,
            written=moment(dataset, "Content"),
        )
        for frame, motion in items
        if frame != own
    ]
    if not own or not found:
        raise InputError(f"The registration {name} was not used: it does not join two frames of reference.")
    return found


def _frame_of(item: Dataset, frames: Mapping[str, str]) -> str:
    """An item may name only its images. Empty if those are not there."""
    images = (text(each, "ReferencedSOPInstanceUID") for each in item.get("ReferencedImageSequence") or [])
    return text(item, "FrameOfReferenceUID") or next(filter(None, map(frames.get, images)), "")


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
