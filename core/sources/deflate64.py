"""Entries of a zip file that are packed with Deflate64, which Python's zipfile cannot unpack."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from core.support.files import Damaged

DEFLATE64 = 9
# The one permissively licensed decoder that needs no compiler unpacks under 1 MB a second.
MAX_DEFLATE64_BYTES = 100 * 2**20
_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and of the extra field
_PIECE_BYTES = 4096


def unpacked(path: Path, entry: zipfile.ZipInfo, count: int) -> bytes:
    """The first `count` bytes, which are checked if they are all."""
    from stream_inflate import stream_inflate64

    content = bytearray()
    for piece in stream_inflate64(_PIECE_BYTES)[0](_packed(path, entry)):
        content += piece
        if len(content) >= count:
            break
    if count >= entry.file_size and zlib.crc32(content) != entry.CRC:
        raise Damaged("its checksum in the zip file is wrong")
    return bytes(content[:count])


def _packed(path: Path, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(entry.header_offset)
        file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
        for done in range(0, entry.compress_size, _PIECE_BYTES):
            yield file.read(min(_PIECE_BYTES, entry.compress_size - done))
