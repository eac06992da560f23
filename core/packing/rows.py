"""Space as rows of sample points, each row one 64-bit word.

A sphere cuts a run of bits out of each row that it meets, so its volumes are a square root and a few bit
counts per row. Rows are staggered in all three directions, which makes the volumes change smoothly with
centres far finer than the row spacing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from core.geometry import Floats
from core.packing.workspace import Workspace
from core.support.kernels import kernel

Words = NDArray[np.uint64]
_Ball = tuple[np.float32, np.float32, np.float32, np.float32]  # centre and squared radius

_BITS = 63
_LANES = 4  # words in a vector register
# Tables are (strip, field, row in the strip), flattened. A constant width lets the compiler see that
# fields never overlap, and so vectorise; this one avoids cache conflicts between them.
_WIDTH = 264
_ACROSS, _ALONG, _OFFSET = (np.uint64(n * _WIDTH) for n in range(3))
_TARGET, _HEALTHY, _CRITICAL = (np.uint64(n * _WIDTH) for n in range(3))
# A cover's fields: the points in any sphere, those in exactly one, and the binary digits of the count.
_ANY, _ONCE, *_digits = (np.uint64(n * _WIDTH) for n in range(8))
_DIGITS = tuple(_digits)
_TABLE_STRIP, _COVER_STRIP = np.uint64(3 * _WIDTH), np.uint64(8 * _WIDTH)


class PointRows(NamedTuple):
    """A workspace's sample points, in rows.

    Row k of strip j runs along the workspace's last axis, through cell (j, k) of a square grid.
    """

    places: NDArray[np.float32]  # each row's two coordinates and its first point's offset, in pitches
    tissue: Words
    blank_cover: Words  # holding other targets' spheres
    strips: int
    rows_per_strip: int
    spacing_mm: float
    pitch_mm: float
    size_mm: Floats
    target_points: Floats  # (n, 3)
    target_bits: Words  # for each target point, 64 times its word in a cover, plus its bit
    covered_at_start: int


def build_rows(space: Workspace, spacing_mm: float) -> PointRows:
    task = space.task
    spacing_mm = max(spacing_mm, float(space.size_mm[1]) / (_WIDTH - 2 * _LANES))
    strips, rows_per_strip = np.ceil(space.size_mm[:2] / spacing_mm).astype(int).tolist()
    j, k = np.indices((strips, rows_per_strip)).reshape(2, -1)
    golden, silver = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
    lines = np.column_stack([j + (k * golden + j * silver) % 1, k + (j * golden + 0.5) % 1]) * spacing_mm
    offsets = (j * 0.7548776662 + k * 0.5698402910) % 1
    pitch_mm = float(space.size_mm[2]) / _BITS
    along = (np.arange(_BITS + 1) + offsets[:, None]) * pitch_mm
    target = space.inside([task.target], lines, along)
    healthy = ~(target | space.inside(task.other_targets, lines, along))
    kinds = np.stack([target, healthy, space.inside(task.avoid, lines, along)], axis=1)
    tissue = np.zeros((strips, 3, _WIDTH), np.uint64)
    tissue[j, :, k] = np.packbits(kinds, axis=-1, bitorder="little").view("<u8")[..., 0]
    places = np.full((strips, 3, _WIDTH), -1e4, np.float32)  # no sphere reaches the padding
    places[j, :, k] = np.column_stack([lines / pitch_mm, offsets])
    cover = np.zeros((strips, 8, _WIDTH), np.uint64)
    row, bit = np.nonzero(target)
    rows = PointRows(
        places=places.ravel(),
        tissue=tissue.ravel(),
        blank_cover=cover.ravel(),
        strips=strips,
        rows_per_strip=rows_per_strip,
        spacing_mm=spacing_mm,
        pitch_mm=pitch_mm,
        size_mm=space.size_mm,
        target_points=np.column_stack([lines[row], along[row, bit]]),
        target_bits=((j[row] * int(_COVER_STRIP) + k[row]) * 64 + bit).astype(np.uint64),
        covered_at_start=0,
    )
    covered = 0
    for x, y, z, radius in space.placed.tolist():
        covered += gains(rows, rows.blank_cover, x, y, z, radius)[0]
        paint(rows, rows.blank_cover, x, y, z, radius, 1)
        # Other targets' spheres never leave, so two are as good as any number, and leave room to count.
        cover[:, 2], cover[:, 3], cover[:, 4:] = cover[:, 1], cover[:, 0] & ~cover[:, 1], 0
    return rows._replace(covered_at_start=covered)


@intrinsic  # type: ignore[untyped-decorator]
def _count_bits(_typing_context: Any, _word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@kernel
def _strips(rows: PointRows, x: float, radius: float) -> tuple[np.uint64, np.uint64]:
    # Unsigned indices spare numba its check for negative ones.
    first, stop = int((x - radius) / rows.spacing_mm), int((x + radius) / rows.spacing_mm) + 1
    return np.uint64(max(0, first)), np.uint64(max(0, min(rows.strips, stop)))


@kernel
def _rows_in_strip(rows: PointRows, j: int, x: float, y: float, radius: float) -> tuple[np.uint64, np.uint64]:
    """Return the first row that a sphere may meet, and a count that fills whole vectors."""
    gap = max(0.0, abs(x - (np.int64(j) + 0.5) * rows.spacing_mm) - rows.spacing_mm / 2)
    half = math.sqrt(max(0.0, radius * radius - gap * gap))
    first = max(0, int((y - half) / rows.spacing_mm))
    count = max(0, min(rows.rows_per_strip, int((y + half) / rows.spacing_mm) + 1) - first)
    return np.uint64(first), np.uint64((count + _LANES - 1) & -_LANES)


@kernel
def _in_pitches(rows: PointRows, x: float, y: float, z: float, radius: float) -> _Ball:
    scale = 1 / rows.pitch_mm
    return (
        np.float32(x * scale),
        np.float32(y * scale),
        np.float32(z * scale + 1),
        np.float32((radius * scale) ** 2),
    )


@kernel
def _run(places: NDArray[np.float32], row: np.uint64, ball: _Ball) -> np.uint64:
    """Return the bits of one row that lie inside a sphere."""
    zero, end = np.float32(0), np.float32(_BITS)
    dx, dy, middle = (
        places[row + _ACROSS] - ball[0],
        places[row + _ALONG] - ball[1],
        ball[2] - places[row + _OFFSET],
    )
    half = np.sqrt(max(zero, ball[3] - dx * dx - dy * dy))
    first, last = np.int32(min(end, max(zero, middle - half))), np.int32(min(end, max(zero, middle + half)))
    return (np.uint64(1) << np.uint64(last)) - (np.uint64(1) << np.uint64(first))


@kernel
def gains(
    rows: PointRows, cover: Words, x: float, y: float, z: float, radius: float
) -> tuple[int, int, int, int]:
    """Count the points that one more sphere would add to covered, miscovered, overlapped and critical."""
    places, tissue, ball = rows.places, rows.tissue, _in_pitches(rows, x, y, z, radius)
    # Two counts share each sum, since folding a vector into a number costs as much as a short strip.
    covered_and_miscovered = overlapped_and_critical = 0
    j_first, j_stop = _strips(rows, x, radius)
    for j in range(j_first, j_stop):
        first, count = _rows_in_strip(rows, j, x, y, radius)
        for n in range(count):
            row, word = j * _TABLE_STRIP + first + n, j * _COVER_STRIP + first + n
            run = _run(places, row, ball)
            fresh = run & ~cover[word + _ANY]
            covered_and_miscovered += _count_bits(fresh & tissue[row + _TARGET])
            covered_and_miscovered += _count_bits(fresh & tissue[row + _HEALTHY]) << 32
            overlapped_and_critical += _count_bits(run & cover[word + _ONCE])
            overlapped_and_critical += _count_bits(fresh & tissue[row + _CRITICAL]) << 32
    return (
        covered_and_miscovered & 0xFFFFFFFF,
        covered_and_miscovered >> 32,
        overlapped_and_critical & 0xFFFFFFFF,
        overlapped_and_critical >> 32,
    )


@kernel
def _count_digit(
    cover: Words, word: np.uint64, carry: np.uint64, borrow: np.uint64
) -> tuple[np.uint64, np.uint64]:
    before = cover[word]
    cover[word] = before ^ carry
    return before ^ carry, carry & (before ^ borrow)


@kernel
def paint(rows: PointRows, cover: Words, x: float, y: float, z: float, radius: float, sign: int) -> None:
    """Add a sphere to the cover (+1), or take away one that was added (-1)."""
    places, ball = rows.places, _in_pitches(rows, x, y, z, radius)
    borrow = np.uint64(0) if sign > 0 else ~np.uint64(0)
    j_first, j_stop = _strips(rows, x, radius)
    for j in range(j_first, j_stop):
        first, count = _rows_in_strip(rows, j, x, y, radius)
        for n in range(count):
            word = j * _COVER_STRIP + first + n
            carry = _run(places, j * _TABLE_STRIP + first + n, ball)
            ones, carry = _count_digit(cover, word + _DIGITS[0], carry, borrow)
            twos, carry = _count_digit(cover, word + _DIGITS[1], carry, borrow)
            fours, carry = _count_digit(cover, word + _DIGITS[2], carry, borrow)
            eights, carry = _count_digit(cover, word + _DIGITS[3], carry, borrow)
            sixteens, carry = _count_digit(cover, word + _DIGITS[4], carry, borrow)
            thirty_twos, carry = _count_digit(cover, word + _DIGITS[5], carry, borrow)
            many = twos | fours | eights | sixteens | thirty_twos
            cover[word + _ANY] = ones | many
            cover[word + _ONCE] = ones & ~many


@kernel
def is_bare(rows: PointRows, cover: Words, point: int) -> bool:
    """Return whether target point number `point` lies in no sphere."""
    place = rows.target_bits[point]
    return not (cover[(place >> np.uint64(6)) + _ANY] >> (place & np.uint64(63))) & np.uint64(1)
