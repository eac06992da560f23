"""Checks on a compressed frame, for damage that its decoder would pass over.

No such stream has a checksum, so a changed bit that leaves it well formed cannot be found.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from core.errors import InputError
from core.support.files import Damaged

_HEADER_DAMAGE = "the header of its compressed pixels is corrupt"
_DATA_DAMAGE = "part of its compressed pixels is lost or corrupt"

# Markers of JPEG and JPEG-LS (ITU-T T.81 and T.87).
_START_OF_SCAN, _LOSSLESS_FRAME, _LS_FRAME = 0xDA, 0xC3, 0xF7
_HUFFMAN_TABLE, _JPEG_STEPS = 0xC4, 0xDB
_HUFFMAN_HEAD_BYTES = 17  # its number, and how many codes it has of each length
_FRAMES = (0xC0, 0xC1, 0xC2, _LOSSLESS_FRAME, _LS_FRAME)
# Markers of JPEG 2000 (ITU-T T.800).
_SIZE, _CODING_STYLE, _J2K_STEPS, _START_OF_TILE, _START_OF_DATA = 0x51, 0x52, 0x5C, 0x90, 0x93
_START, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_PACKET_MARKERS = re.compile(rb"\xff\x91\x00\x04..|\xff\x92", re.DOTALL)
_ANY_MARKER = re.compile(rb"\xff[\x90-\xff]")  # which coded data never holds
_BYPASS_OR_HIGH_THROUGHPUT = 0x41  # styles of code block that store some bits as they are
_MOST_CODED_ZEROS = 24  # well compressed data looks random
_MOST_RAW_ZEROS = 480  # just under a disk's sector


class StreamHeader(NamedTuple):
    shape: tuple[int, int]
    coding: bytes  # the settings that it was compressed with


class Codings:
    """The slices of a series are compressed alike, so one that differs by a single bit has had it flipped."""

    def __init__(self) -> None:
        self._names: dict[bytes, list[str]] = defaultdict(list)

    def add(self, name: str, coding: bytes) -> None:
        self._names[coding].append(name)

    def require_no_slip(self) -> None:
        if len(self._names) != 2:
            return
        (odd, names), (usual, others) = sorted(self._names.items(), key=lambda item: len(item[1]))
        changed_bits = (int.from_bytes(odd) ^ int.from_bytes(usual)).bit_count()
        if len(names) == 1 < len(others) and changed_bits == 1:
            raise InputError(f"{names[0]} is damaged or incomplete: {_HEADER_DAMAGE}.")


def check_jpeg(stream: bytes, *, first_predictor: bool, exact: bool) -> StreamHeader:
    """For JPEG and JPEG-LS. The flags are what the file's transfer syntax promises."""
    found = list(_segments(stream, 2, _START_OF_SCAN))
    segments = dict(found)
    kind = next((marker for marker in _FRAMES if marker in segments), None)
    if not stream.startswith(b"\xff\xd8") or kind is None:
        raise Damaged(_HEADER_DAMAGE)
    bits, rows, columns, components = struct.unpack_from(">BHHB", segments[kind])
    predictor_or_error, _, dropped_bits = segments[_START_OF_SCAN][-3:]
    if components != 1 or not 2 <= bits <= 16:
        raise Damaged(_HEADER_DAMAGE)
    if exact and (dropped_bits or (kind == _LS_FRAME and predictor_or_error)):
        raise Damaged(_HEADER_DAMAGE)
    if first_predictor and kind == _LOSSLESS_FRAME and predictor_or_error != 1:
        raise Damaged(_HEADER_DAMAGE)
    if kind == _LOSSLESS_FRAME:
        coded = stream[2 + sum(4 + len(body) for _, body in found) :].partition(_END)[0]
        _check_differences(coded, _huffman_tables(found)[segments[_START_OF_SCAN][2] >> 4])
    coding = b"".join(segments.get(marker, b"") for marker in (kind, _JPEG_STEPS, _START_OF_SCAN))
    return StreamHeader((rows, columns), coding)


def _huffman_tables(segments: list[tuple[int, bytes]]) -> dict[int, bytes]:
    """Each one's symbols, the shortest code's first."""
    tables = {}
    for rest in (body for marker, body in segments if marker == _HUFFMAN_TABLE):
        while len(rest) > _HUFFMAN_HEAD_BYTES:
            end = _HUFFMAN_HEAD_BYTES + sum(rest[1:_HUFFMAN_HEAD_BYTES])
            tables[rest[0]], rest = rest[_HUFFMAN_HEAD_BYTES:end], rest[end:]
    return tables


def _check_differences(coded: bytes, symbols: bytes) -> None:
    """Lossless JPEG codes how many bits each difference between neighbours has, and then those bits."""
    if len(set(symbols)) < len(symbols):
        raise Damaged(_HEADER_DAMAGE)
    # Zeros repeat the first code. Unless that is for little or no difference, they draw a steep ramp.
    is_all_a_ramp = coded.count(0) > len(coded) / 2
    if symbols[0] > 1 and not is_all_a_ramp and bytes(_MOST_CODED_ZEROS + 1) in coded:
        raise Damaged(_DATA_DAMAGE)


def check_jpeg_2000(stream: bytes) -> StreamHeader:
    """Its decoder takes any bytes for code, so lost ones must be told by what no encoder writes."""
    start = stream.find(_START)  # some writers wrap it in the boxes of a JP2 file
    if start < 0:
        raise Damaged(_HEADER_DAMAGE)
    found = list(_segments(stream, start + 2, _START_OF_TILE))
    segments = dict(found)
    right, bottom, left, top, *_, components = struct.unpack_from(">2x8IH", segments[_SIZE])
    has_precincts, layers, levels, block_style = struct.unpack_from(">BxHxB2xB", segments[_CODING_STYLE])
    if components != 1:
        raise Damaged(_HEADER_DAMAGE)
    # An empty packet is one zero, and there is a packet for each layer, resolution and precinct.
    most_zeros = _MOST_CODED_ZEROS + layers * (levels + 1)
    if has_precincts & 1 or block_style & _BYPASS_OR_HIGH_THROUGHPUT:
        most_zeros = max(most_zeros, _MOST_RAW_ZEROS)
    for data in _tile_data(stream, start + 2 + sum(4 + len(body) for _, body in found[:-1])):
        if bytes(most_zeros + 1) in data or _ANY_MARKER.search(_PACKET_MARKERS.sub(b"\1", data)):
            raise Damaged(_DATA_DAMAGE)
    coding = b"".join(segments[marker] for marker in (_SIZE, _CODING_STYLE, _J2K_STEPS))
    return StreamHeader((bottom - top, right - left), coding)


def _tile_data(stream: bytes, at: int) -> Iterator[bytes]:
    while stream[at : at + 2] == bytes([0xFF, _START_OF_TILE]):
        header = list(_segments(stream, at, _START_OF_DATA))
        (length,) = struct.unpack_from(">2xI", header[0][1])
        end = at + length if length else stream.rfind(_END)  # the last may leave its length out
        if not at < end <= len(stream):
            raise Damaged(_DATA_DAMAGE)
        yield stream[at + sum(4 + len(body) for _, body in header[:-1]) + 2 : end]
        at = end
    if stream[at:].strip(b"\0") and not stream.startswith(_END, at):
        raise Damaged(_DATA_DAMAGE)


def _segments(stream: bytes, at: int, last: int) -> Iterator[tuple[int, bytes]]:
    """Each marker and its content, up to and with `last`."""
    marker = None
    while marker != last:
        while stream[at : at + 2] == b"\xff\xff":  # JPEG allows such filling
            at += 1
        if len(stream) < at + 4 or stream[at] != 0xFF:
            raise Damaged(_HEADER_DAMAGE)
        marker, length = struct.unpack_from(">xBH", stream, at)
        yield marker, stream[at + 4 : at + 2 + length]
        at += 2 + length
