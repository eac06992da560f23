"""The stored pixel values of an image or a dose, however they are encoded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.encaps import generate_frames
from pydicom.pixels.utils import as_pixel_options

from core.dicom.decoder import decode_frame
from core.dicom.streams import Codings, check_jpeg, check_jpeg_2000
from core.errors import InputError
from core.support.files import Damaged

_JPEG = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes)
_JPEG_2000 = (uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K)
_READABLE = frozenset((*uid.UncompressedTransferSyntaxes, *_JPEG, *_JPEG_2000, uid.RLELossless))
# pydicom does not offer these to GDCM, which reads them as it does their kin.
_DECODED_AS = {
    uid.JPEGExtended12Bit: uid.JPEGBaseline8Bit,
    uid.HTJ2KLossless: uid.JPEG2000Lossless,
    uid.HTJ2KLosslessRPCL: uid.JPEG2000Lossless,
    uid.HTJ2K: uid.JPEG2000,
}
_NEWER_THAN_PYDICOM = {
    "1.2.840.10008.1.2.4.110": "JPEG XL Lossless",
    "1.2.840.10008.1.2.4.111": "JPEG XL JPEG Recompression",
    "1.2.840.10008.1.2.4.112": "JPEG XL",
    "1.2.840.10008.1.2.8.1": "Deflated Image Frame Compression",
}


def encoding_problem(syntax: str) -> str | None:
    """Why pixels in this transfer syntax cannot be read, if they cannot."""
    if syntax in _READABLE:
        return None
    name = _NEWER_THAN_PYDICOM.get(syntax) or uid.UID(syntax).name
    return f'its pixels are encoded as "{name}", which shotplan cannot read; export it uncompressed'


def stored_pixels(
    dataset: Dataset, name: str, frames: list[int] | None = None, codings: Codings | None = None
) -> NDArray[Any]:
    """Indexed (frame, row, column): all frames, or those asked for. Call it within `reading`.

    With `codings`, the caller compares the frames' compression with that of other files.
    """
    syntax = dataset.file_meta.TransferSyntaxUID
    if problem := encoding_problem(syntax):
        raise InputError(f"{name} cannot be used: {problem}.")
    if not any(dataset.get(keyword) for keyword in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise Damaged("it holds no pixels")
    if syntax in uid.UncompressedTransferSyntaxes:
        pixels = dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns)
        return pixels if frames in (None, list(range(len(pixels)))) else pixels[frames]
    layout = as_pixel_options(dataset, pixel_keyword="PixelData")
    count, offsets = layout["number_of_frames"], layout.pop("extended_offsets", None)
    streams = list(generate_frames(dataset.PixelData, number_of_frames=count, extended_offsets=offsets))
    if len(streams) < count:
        raise Damaged(f"it holds {len(streams)} of its {count} frames")
    layout |= {"number_of_frames": 1, "decoding_plugin": "pydicom" if syntax == uid.RLELossless else "gdcm"}
    own_codings, decoded = Codings(), []
    for number in range(count) if frames is None else frames:
        if syntax != uid.RLELossless:
            coding = _checked_coding(streams[number], syntax, layout)
            (codings or own_codings).add(name, coding + bytes([layout["bits_stored"]]))
        decoded.append(decode_frame(streams[number], str(_DECODED_AS.get(syntax, syntax)), layout))
    own_codings.require_no_slip()
    return np.stack(decoded)


def _checked_coding(stream: bytes, syntax: uid.UID, layout: dict[str, Any]) -> bytes:
    if syntax in _JPEG_2000:
        header = check_jpeg_2000(stream)
    else:
        exact = syntax in (uid.JPEGLosslessSV1, uid.JPEGLSLossless)
        header = check_jpeg(stream, first_predictor=syntax == uid.JPEGLosslessSV1, exact=exact)
    if header.shape != (layout["rows"], layout["columns"]):
        raise Damaged("its compressed pixels are not of the size that it states")
    return header.coding
