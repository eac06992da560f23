"""Reading DICOM spatial registrations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydicom import Dataset

from core.dicom.headers import moment, numbers, read_identity, text
from core.dicom.series import DicomSeries
from core.errors import InputError
from core.geometry import Floats
from core.imaging.placement import nearest_rotation
from core.notices import Code, Notice
from core.sources.findings import Registration
from core.support.files import Damaged

_RIGID = 1e-3  # in the matrix's entries: 0.1 mm at the edge of a head


def read_registrations(
    dataset: Dataset, name: str, series: Sequence[DicomSeries]
) -> tuple[list[Registration], list[Notice]]:
    """Return one registration for each frame of reference that the object carries into its own."""
    identity, listed = read_identity(dataset), list(dataset.RegistrationSequence)
    stated = [text(each, "FrameOfReferenceUID") for each in listed]
    items = [(_frame_of(each, series), _motion(each, name)) for each in listed]
    renamed = {old: new for old, (new, _) in zip(stated, items, strict=True) if old and old != new}
    own = renamed.get(identity.frame_of_reference_uid, identity.frame_of_reference_uid)
    present = {each.identity.frame_of_reference_uid for each in series}
    unmoved = [frame for frame, motion in items if frame in present and np.allclose(motion, np.eye(4))]
    if own not in present and len(unmoved) == 1 and len(items) > 1 and own not in dict(items):
        renamed[own] = own = unmoved[0]
    # Its own frame's matrix should be the identity. If it is not, both series were carried to a third place.
    back = np.linalg.inv(next((motion for frame, motion in items if frame == own), np.eye(4)))
    found = [
        Registration(
            name=name,
            identity=replace(identity, frame_of_reference_uid=own),
            from_frame=frame,
            motion=back @ motion,
            written=moment(dataset, "Content"),
        )
        for frame, motion in items
        if frame != own
    ]
    if not own or not found:
        raise InputError(f"The registration {name} was not used: it does not join two frames of reference.")
    told = (
        f"{name} names a frame of reference that no series has. It was applied to the images that it lists."
    )
    return found, [Notice(Code.UIDS_DOUBTFUL, name, told)] if renamed else []


def _frame_of(item: Dataset, series: Sequence[DicomSeries]) -> str:
    """Return the frame of reference that an item states; or, if no series has that, the one of its images."""
    stated = text(item, "FrameOfReferenceUID")
    if stated and any(each.identity.frame_of_reference_uid == stated for each in series):
        return stated
    images = {
        text(each, "ReferencedSOPInstanceUID") for each in item.get("ReferencedImageSequence") or []
    } - {""}
    frames = {
        each.identity.frame_of_reference_uid
        for each in series
        if stated in each.scrambled_frame_uids or any(frame.instance_uid in images for frame in each.frames)
    }
    return frames.pop() if len(frames) == 1 else stated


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
