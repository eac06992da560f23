"""Reading NIfTI-1 and NIfTI-2, in one file or as a .hdr and an .img."""

import re
import warnings
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from core.errors import UnusableInput
from core.geometry import Floats, box_corners
from core.imaging.placement import grid_of
from core.sources.files import SourceFile
from core.sources.own_exports import OWN_MARK
from core.support.files import Damaged
from core.volumes.volume import NO_PLACE, Neighbour, Volume, require_modest, unzipped

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # and back
LABEL_INTENT = 1002
OWN_DOSE = f"{OWN_MARK} dose, Gy"
OWN_SKIN = f"{OWN_MARK} skin, as the dose was calculated with"
OWN_AUTOMATIC = f"{OWN_MARK} automatic outline, not yet accepted"
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by NIfTI's code. Files that give no unit are in mm.
_QUATERNION, _ROUNDED_QUATERNION = ("quatern_b", "quatern_c", "quatern_d"), 0.005
_SAME_FORM_MM = 0.5  # a quaternion in 32 bits moves a corner by up to about half of this


def read_nifti(source: SourceFile, neighbour: Neighbour) -> Volume:
    with unzipped(source) as file:
        header = _header(file)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        require_modest(shape, dtype.itemsize)
        if dtype.kind not in "iuf":
            raise UnusableInput("it holds colours or complex numbers")
        affine, doubts = _placement(header, shape[:3])
        grid = grid_of(shape[:3], np.eye(4) if affine is None else affine)
        if header.is_single:
            header["vox_offset"] = max(header["vox_offset"], header.single_vox_offset)
            values = _voxels(header, file)
        else:
            with unzipped(neighbour(re.sub(r"(?i)\.hdr", ".img", source.base_name))) as voxel_file:
                values = _voxels(header, voxel_file)
    return Volume(
        layers=np.moveaxis(values.reshape((*shape[:3], -1), order="F"), 3, 0),
        grid=grid,
        unplaced=f"{NO_PLACE}: neither its sform nor its qform is set" if affine is None else "",
        is_skin=header["descrip"].item() == OWN_SKIN.encode(),
        label_names=_label_names(header),
        says_labels=header["intent_code"] == LABEL_INTENT,
        is_dose=header["descrip"].item() == OWN_DOSE.encode(),
        is_automatic=header["descrip"].item() == OWN_AUTOMATIC.encode(),
        states_unit=int(header["xyzt_units"]) % 8 in (1, 2, 3),
        doubts=doubts,
    )


def _header(file: Any) -> Any:
    """Read a header as it is. `nibabel.load` would mend its geometry with no more than a line in a log."""
    from nibabel import nifti1, nifti2  # a sixth of a second, which DICOM need not wait for

    head = file.read(348)
    file.seek(0)
    kinds: dict[bytes, Any] = {
        b"n+1": nifti1.Nifti1Header,
        b"ni1": nifti1.Nifti1PairHeader,
        b"n+2": nifti2.Nifti2Header,
        b"ni2": nifti2.Nifti2PairHeader,
    }
    if kind := kinds.get(head[344:347]) or kinds.get(head[4:7]):
        with warnings.catch_warnings(action="ignore"):  # of extensions that are not padded
            return kind.from_fileobj(file, check=False)
    if 348 in (int.from_bytes(head[:4], "little"), int.from_bytes(head[:4], "big")) and len(head) == 348:
        raise UnusableInput(f"{NO_PLACE}, being in the Analyze format")
    raise Damaged("it has no NIfTI header")


def _voxels(header: Any, file: Any) -> Any:
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    file.seek(header.get_data_offset())
    values = np.frombuffer(file.read(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape, order="F")
    file.read(1)  # reaching the end checks gzip's checksum
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return values
    return values * np.float32(slope) + np.float32(intercept)


def _placement(header: Any, shape: tuple[int, ...]) -> tuple[Floats | None, tuple[str, ...]]:
    """Return the affine of the sform, or else of the qform, and any doubt about it."""
    forms = [header.get_sform()] if header["sform_code"] > 0 else []
    if header["qform_code"] > 0:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
        header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
        length = np.linalg.norm([float(header[part]) for part in _QUATERNION])
        for part in _QUATERNION if 1 < length < 1 + _ROUNDED_QUATERNION else ():
            header[part] /= length  # as the reference library does, for a half turn that was rounded up
        with suppress(ValueError):  # its quaternion is no rotation
            forms.append(header.get_qform())
    if not forms:
        return None, ()
    scale = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    first, last = (np.diag([scale, scale, scale, 1]) @ RAS_TO_LPS @ form for form in (forms[0], forms[-1]))
    corners = np.insert(box_corners((0, 0, 0), np.array(shape) - 1), 3, 1, axis=1)
    apart_mm = np.linalg.norm(corners @ (first - last).T, axis=1).max()
    doubt = (
        f"has an sform and a qform that disagree by up to {apart_mm:.1f} mm. "
        "The sform places it here, and other programs may take the qform: check its position"
    )
    return first, (doubt,) if apart_mm > _SAME_FORM_MM else ()


def _label_names(header: Any) -> dict[int, str]:
    """Return the names in the XML label table that TotalSegmentator and Connectome Workbench write."""
    names = {}
    for extension in header.extensions:
        with suppress(ElementTree.ParseError, ValueError, LookupError):
            for label in ElementTree.fromstring(extension.content.strip(b"\0 \r\n")).iter("Label"):
                names[int(label.get("Key") or label.attrib["Index"])] = label.text or ""
    return names
