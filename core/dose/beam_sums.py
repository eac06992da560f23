"""Beams summed on the nodes of a lattice, visiting only the blocks of nodes that each beam passes through.

The formulas are those of docs/dose-model.md. Polynomials stand in for the normal distribution and the
exponentials, since a table look-up would keep the loops from using vector instructions. Divergence and
attenuation change so slowly that they are taken as linear across one block.
"""

import numpy as np

from core.dose.beams import MAX_TOWARD_SOURCE_MM, Beams, Singles
from core.dose.lattice import Patch, Span
from core.dose.machine import Collimator, Machine
from core.geometry import Bools, Floats, Ints, Point
from core.support.kernels import kernel
from core.support.work import parallel_map, thread_count

BLOCK = 4  # nodes along each side of a block
# The columns of a table of beams, after the shot's centre and the direction to the source (x, y, z of each).
DISC_RATE, TAIL_RATE, RADIUS, PENUMBRA, TAIL_WIDTH = range(6, 11)

_NODES = BLOCK**3
_BLOCK_Z, _BLOCK_Y, _BLOCK_X = np.indices((BLOCK,) * 3).reshape(3, -1) - (BLOCK - 1) / 2
_DISC_REACH = 3.6  # penumbras beyond the radius, where 0.02% of the disc is left
_TAIL_REACH = 4.0  # tail widths, beyond which lies 0.03% of the tail
# Coefficients of u, u³, u⁵...: a least-squares fit to Φ(u) - 1/2 within the disc's reach, good to 0.0002.
_NORMAL = (
    0.398802828,
    -0.0660332401,
    0.00953314398,
    -0.00099436191,
    6.94112958e-05,
    -2.84767811e-06,
    5.1108481e-08,
)


def beam_rows(center_mm: Point, beams: Beams, collimator: Collimator) -> Floats:
    """Return a table with a row for each beam, without its scatter. Its rates are in Gy/min."""
    disc, tail, _ = collimator.heights
    rows = np.empty((beams.table.shape[1], TAIL_WIDTH + 1))
    rows[:, :3], rows[:, 3:DISC_RATE] = center_mm, beams.table[:3].T
    rows[:, DISC_RATE], rows[:, TAIL_RATE] = disc * beams.table[3], tail * beams.table[3]
    rows[:, RADIUS:] = collimator.radius_mm, collimator.penumbra_mm, collimator.tail_width_mm
    return rows


def summed(
    beams: Floats, machine: Machine, span: Span, *, wanted: Bools | None = None, threads: bool = False
) -> Patch:
    """Sum the beams on the nodes of a span.

    If the span is whole blocks, `wanted` may have a flag for each. Blocks without it are left at zero.
    """
    first, stop = span.start // BLOCK, -(-span.stop // BLOCK)
    counts = (stop - first).tolist()
    blocks = np.zeros((*counts, _NODES), np.float32)
    flags = np.ones(counts, bool) if wanted is None else np.ascontiguousarray(wanted)
    parts = thread_count() if threads else 1
    physics = (machine.source_distance_mm, machine.attenuation_per_mm)

    def add(part: int) -> None:  # each node gets its beams in the same order, however many parts there are
        scratch = np.empty((4, _NODES), np.float32)
        _add_beams(blocks, flags, first, span.step_mm, beams, *physics, part, parts, scratch)

    parallel_map(add, range(parts))
    values = np.empty(span.shape, np.float32)
    _unpack(values, blocks, span.start - first * BLOCK)
    return Patch(span, values)


@kernel
def _unpack(values: Singles, blocks: Singles, skip: Ints) -> None:
    u = np.uint64
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            z, y = i + skip[0], j + skip[1]
            row, within = blocks[z // BLOCK, y // BLOCK], (z % BLOCK * BLOCK + y % BLOCK) * BLOCK
            for k in range(values.shape[2]):
                x = u(k + skip[2])
                values[i, j, k] = row[x // u(BLOCK), u(within) + x % u(BLOCK)]


@kernel
def _add_beams(
    blocks: Singles,
    wanted: Bools,
    first: Ints,
    step_mm: float,
    beams: Floats,
    source_mm: float,
    mu: float,
    part: int,
    parts: int,
    nodes: Singles,
) -> None:
    """Add the beams to every `parts`-th layer of blocks.

    `first` numbers the first block, as nodes are numbered.
    """
    f = np.float32
    side, middle = BLOCK * step_mm, (BLOCK - 1) / 2 * step_mm
    block_radius = middle * np.sqrt(3.0)
    layers, rows, columns = wanted.shape
    for beam in beams:
        # The beam's own axes: u toward its source, and v and w across it. No source lies on the z axis.
        ux, uy, uz = beam[3], beam[4], beam[5]
        level = max(np.sqrt(ux * ux + uy * uy), 1e-9)
        vx, vy = -uy / level, ux / level
        wx, wy, wz = -uz * vy, uz * vx, level
        for n in range(_NODES):
            x, y, z = step_mm * _BLOCK_X[n], step_mm * _BLOCK_Y[n], step_mm * _BLOCK_Z[n]
            nodes[0, n], nodes[1, n] = x * ux + y * uy + z * uz, x * vx + y * vy
            nodes[2, n] = x * wx + y * wy + z * wz
        disc_reach = beam[RADIUS] + _DISC_REACH * beam[PENUMBRA] if beam[DISC_RATE] else 0.0
        reach = max(disc_reach, _TAIL_REACH * beam[TAIL_WIDTH] if beam[TAIL_RATE] else 0.0)
        x0, y0 = first[2] * side + middle - beam[0], first[1] * side + middle - beam[1]
        z0 = first[0] * side + middle - beam[2]
        # The beam is widest at the corner furthest from its source.
        least = side * (min(0.0, columns * ux) + min(0.0, rows * uy) + min(0.0, layers * uz))
        widest = reach * (1 - min(0.0, x0 * ux + y0 * uy + z0 * uz + least) / source_mm) + block_radius
        across = max(1 - ux * ux, 1e-9)
        for i in range(part, layers, parts):
            z = z0 + i * side
            for j in range(rows):
                # The squared distance from the beam's axis is a quadratic in x.
                y = y0 + j * side
                along = y * uy + z * uz
                room = (along * ux) ** 2 - across * (y * y + z * z - along * along - widest * widest)
                if room <= 0:
                    continue
                low = ((along * ux - np.sqrt(room)) / across - x0) / side
                high = ((along * ux + np.sqrt(room)) / across - x0) / side
                for k in range(int(max(0.0, low + 1)), int(min(columns, high + 1))):
                    if not wanted[i, j, k]:
                        continue
                    x = x0 + k * side
                    toward = min(along + x * ux, MAX_TOWARD_SOURCE_MM)
                    v, w, spread = x * vx + y * vy, x * wx + y * wy + z * wz, 1 - toward / source_mm
                    if v * v + w * w >= (reach * spread + block_radius) ** 2:
                        continue
                    divergence, q = 1 / spread, mu * toward / 4
                    root = 1 + q * (1 + q * (1 / 2 + q * (1 / 6 + q / 24)))
                    amplitude = (divergence * root * root) ** 2
                    widening = divergence / source_mm  # both grow by such a share in each mm
                    growth = 2 * widening + mu
                    if disc_reach and v * v + w * w < (disc_reach * spread + block_radius) ** 2:
                        rate, scale = beam[DISC_RATE] * amplitude, divergence / beam[PENUMBRA]
                        lines = (f(rate), f(rate * growth), f(scale), f(scale * widening))
                        _add_disc(blocks[i, j, k], nodes, f(v), f(w), lines, f(beam[RADIUS] / beam[PENUMBRA]))
                    if beam[TAIL_RATE]:
                        rate, scale = beam[TAIL_RATE] * amplitude, (divergence / beam[TAIL_WIDTH]) ** 2 / 16
                        lines = (f(rate), f(rate * growth), f(scale), f(2 * scale * widening))
                        _add_tail(blocks[i, j, k], nodes, f(v), f(w), lines)


@kernel
def _add_disc(
    block: Singles,
    nodes: Singles,
    v: np.float32,
    w: np.float32,
    lines: tuple[np.float32, ...],
    radius: np.float32,
) -> None:
    """Add one beam's blurred disc to a block.

    `lines` are the rate and the penumbras per mm at the block's middle, each with its slope.
    """
    f = np.float32
    rate, rate_slope, scale, scale_slope = lines
    # As one loop, the chain of dependent steps is too long for the processor to overlap its turns.
    for n in range(_NODES):
        off_axis = np.sqrt((v + nodes[1, n]) ** 2 + (w + nodes[2, n]) ** 2)
        u = radius - off_axis * (scale + scale_slope * nodes[0, n])
        nodes[3, n] = max(f(-_DISC_REACH), min(f(_DISC_REACH), u))
    for n in range(_NODES):
        u = nodes[3, n]
        u2 = u * u
        u4 = u2 * u2
        low = f(_NORMAL[0]) + f(_NORMAL[1]) * u2 + u4 * (f(_NORMAL[2]) + f(_NORMAL[3]) * u2)
        high = f(_NORMAL[4]) + f(_NORMAL[5]) * u2 + f(_NORMAL[6]) * u4
        block[n] += (rate + rate_slope * nodes[0, n]) * (f(0.5) + u * (low + u4 * u4 * high))


@kernel
def _add_tail(
    block: Singles, nodes: Singles, v: np.float32, w: np.float32, lines: tuple[np.float32, ...]
) -> None:
    """Add one beam's Gaussian tail to a block, as the 8th power of a series for its 8th root, exp(-q)."""
    f = np.float32
    rate, rate_slope, scale, scale_slope = lines
    for n in range(_NODES):
        q = ((v + nodes[1, n]) ** 2 + (w + nodes[2, n]) ** 2) * (scale + scale_slope * nodes[0, n])
        tail = max(f(0), f(1) - q + q * q * (f(1 / 2) - q * f(1 / 6)))
        tail *= tail
        tail *= tail
        block[n] += (rate + rate_slope * nodes[0, n]) * tail * tail
