"""Reading FreeSurfer's .mgz and .mgh."""

import io

import numpy as np

from core.imaging.placement import grid_of
from core.sources.files import SourceFile
from core.support.files import Damaged
from core.volumes.nifti import RAS_TO_LPS
from core.volumes.volume import NO_PLACE, Neighbour, Volume, require_modest, unzipped

_HEADER_BYTES = 284
_VERSION = b"\0\0\0\1"
_IS_PLACED = slice(28, 30)  # where this is 0, nibabel makes up a place without a word


def read_freesurfer(source: SourceFile, _neighbour: Neighbour) -> Volume:
    from nibabel.freesurfer.mghformat import MGHHeader

    with unzipped(source) as file:
        head = file.read(_HEADER_BYTES)
        if not head.startswith(_VERSION):
            raise Damaged("it has no FreeSurfer header")
        header = MGHHeader.from_fileobj(io.BytesIO(head), check=False)
        shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
        require_modest(shape, dtype.itemsize)
        values = np.frombuffer(file.read(int(np.prod(shape)) * dtype.itemsize), dtype)
        file.read(2**24)  # past the tags at its end, which checks gzip's checksum
    return Volume(
        layers=np.moveaxis(values.reshape(shape, order="F").reshape((*shape[:3], -1), order="F"), 3, 0),
        grid=grid_of(shape[:3], RAS_TO_LPS @ header.get_affine()),
        unplaced="" if any(head[_IS_PLACED]) else f"{NO_PLACE}: its RAS flag is not set",
    )
