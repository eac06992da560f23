"""Reading MetaImage and GIPL with SimpleITK.

It reads only from disk, follows whatever path a header gives, and may not notice that voxels are cut short.
So it gets a checked copy in a temporary folder.
"""

import zlib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np

from core.errors import UnusableInput
from core.imaging.placement import grid_of
from core.sources.files import MAX_FILE_BYTES, SourceFile
from core.support.files import Damaged
from core.volumes.volume import NO_PLACE, Neighbour, Volume, require_modest, unzipped

_DATA_FIELD = "ElementDataFile"  # the last of a header
_ORIGIN_FIELDS = {"Offset", "Origin", "Position"}
_MAX_HEADER_LINES = 2000
_GIPL_HEADER_BYTES = 256


def read_metaimage(source: SourceFile, neighbour: Neighbour) -> Volume:
    with source.open() as file:
        fields = _fields(file)
        place = fields.pop(_DATA_FIELD)
        if place.upper().startswith("LIST") or "%" in place:
            raise UnusableInput("its voxels are spread over several files; save it as one")
        with file if place.upper() == "LOCAL" else neighbour(place).open() as voxel_file:
            voxels = voxel_file.read()
    require_modest([int(size) for size in fields["DimSize"].split()], item_bytes=1)
    skipped = int(fields.pop("HeaderSize", 0))
    voxels = voxels[max(skipped, 0) :]
    if fields.pop("CompressedData", "").lower().startswith(("t", "1")):
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        voxels = inflater.decompress(voxels, MAX_FILE_BYTES)
        if not inflater.eof:
            raise Damaged("its voxels are cut short")
    fields.pop("CompressedDataSize", None)
    fields |= {"HeaderSize": "-1"} if skipped < 0 else {}
    header = "".join(f"{name} = {value}\n" for name, value in (fields | {_DATA_FIELD: "LOCAL"}).items())
    volume = _read("volume.mha", header.encode("latin-1"), voxels)
    return (
        volume
        if _ORIGIN_FIELDS & fields.keys()
        else replace(volume, unplaced=f"{NO_PLACE}: it has no Offset")
    )


def read_gipl(source: SourceFile, _neighbour: Neighbour) -> Volume:
    with unzipped(source) as file:
        volume = _read("volume.gipl", file.read(_GIPL_HEADER_BYTES), file.read(MAX_FILE_BYTES))
    doubt = "states no orientation, and was read as ITK-SNAP reads it: check its position"
    return replace(volume, doubts=(doubt,))


def _fields(file: BinaryIO) -> dict[str, str]:
    fields: dict[str, str] = {}
    for _ in range(_MAX_HEADER_LINES):
        name, has_value, value = (part.strip() for part in file.readline(2**16).partition(b"="))
        if name.decode("latin-1") == _DATA_FIELD:
            return fields | {_DATA_FIELD: value.decode(errors="surrogateescape")}
        if has_value:
            fields[name.decode("latin-1")] = value.decode("latin-1")
    raise Damaged("it has no MetaImage header")


def _read(name: str, header: bytes, voxels: bytes) -> Volume:
    import SimpleITK

    itk: Any = SimpleITK
    with TemporaryDirectory() as folder:
        with Path(folder, name).open("wb") as file:
            file.writelines([header, voxels])
        reader = itk.ImageFileReader()
        reader.SetFileName(file.name)
        reader.ReadImageInformation()
        shape, channels = reader.GetSize(), reader.GetNumberOfComponents()
        item_bytes = itk.Image([1, 1], reader.GetPixelID(), channels).GetSizeOfPixelComponent()
        require_modest(shape, channels * item_bytes)
        if len(voxels) < np.prod(shape) * channels * item_bytes:
            raise Damaged("its voxels are cut short")
        values = itk.GetArrayFromImage(reader.Execute())
    if values.dtype.kind not in "iuf":
        raise UnusableInput("it holds complex numbers")
    affine, count = np.eye(4), len(shape)
    affine[:3, :3] = (np.reshape(reader.GetDirection(), (count, count)) * reader.GetSpacing())[:3, :3]
    affine[:3, 3] = reader.GetOrigin()[:3]
    layers = values.reshape(-1, *shape[2::-1], channels).transpose(0, 4, 3, 2, 1).reshape(-1, *shape[:3])
    return Volume(layers=layers, grid=grid_of(shape[:3], affine))
