"""Reading NRRD, with its header attached or not, and the segments of 3D Slicer's .seg.nrrd."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from core.errors import UnusableInput
from core.geometry import Floats
from core.imaging.placement import grid_of
from core.sources.files import SourceFile
from core.structures.colors import Color
from core.support.files import Damaged
from core.volumes.volume import NO_PLACE, Neighbour, Segment, Volume, require_modest

Fields = Mapping[str, Any]

_TO_LPS = {"lps": (1, 1, 1), "ras": (-1, -1, 1), "las": (1, -1, 1)}
_MM_PER_UNIT = {"": 1.0, "mm": 1.0, "millimeter": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "micron": 1e-3}
_ENCODINGS = ("raw", "ascii", "text", "txt", "gzip", "gz", "bzip2", "bz2")
_UNPLACED = f"{NO_PLACE}: it has no space directions or no space origin"
_FREE_TEXT = ("content", "data file", "datafile", "labels")  # in other fields' values, case means nothing
_OLD_SLICER_EXTENT = "Segmentation_Extent"  # later versions move the origin, and have no such field


def read_nrrd(source: SourceFile, neighbour: Neighbour) -> Volume:
    import nrrd

    with source.open() as file:
        fields = nrrd.read_header(_header_lines(file))
        sizes = [int(size) for size in fields["sizes"]]
        require_modest(sizes, item_bytes=2)
        fields["encoding"] = fields["encoding"].lower()
        if fields["encoding"] not in _ENCODINGS:
            raise UnusableInput(f"its voxels are encoded as {fields['encoding']}, which shotplan cannot read")
        is_placed = "space directions" in fields and "space origin" in fields
        if not is_placed and len(sizes) != 3:
            raise UnusableInput(_UNPLACED)
        axes, affine, doubts = _placement(fields) if is_placed else ([0, 1, 2], np.eye(4), ())
        grid = grid_of(tuple(sizes[axis] for axis in axes), affine)
        detached = fields.pop("data file", None) or fields.pop("datafile", None)
        with neighbour(detached).open() if detached else file as voxel_file:
            values = nrrd.read_data(fields, io.BytesIO(voxel_file.read()))
    layers = np.moveaxis(values, axes, [-3, -2, -1]).reshape(-1, *grid.shape)
    segments = _segments(fields, len(layers))
    return Volume(
        layers=layers,
        grid=grid,
        unplaced="" if is_placed else _UNPLACED,
        segments=segments,
        says_labels=bool(segments),
        states_unit="space units" in fields,
        doubts=doubts,
    )


def _header_lines(file: BinaryIO) -> list[str]:
    """Decode the header here, since pynrrd would drop every letter of a name that is not ASCII."""
    lines = []
    while line := file.readline().strip():
        try:
            lines.append(_as_pynrrd_reads(line.decode()))
        except UnicodeDecodeError:
            lines.append(_as_pynrrd_reads(line.decode("latin-1")))
        if re.match(r"data ?file: *(LIST|\S*%\d*d\S* +-?\d)", lines[-1]):
            raise UnusableInput("its voxels are spread over several files; save it as one")
    return lines


def _as_pynrrd_reads(line: str) -> str:
    """Return a field in lower case and with no spaces within its vectors, as the format allows both."""
    if not (field := re.fullmatch(r"([A-Za-z ]+):(?!=)(.*)", line)):
        return line
    name, value = re.sub(r"^space(?=\w)", "space ", field[1].lower().strip()), field[2].strip()
    if name not in _FREE_TEXT:
        value = re.sub(r"\([^)]*\)", lambda vector: f" {''.join(vector[0].split())} ", value.lower())
        value = " ".join(value.split())
    return f"{name}: {value}"


def _placement(fields: Fields) -> tuple[list[int], Floats, tuple[str, ...]]:
    """Return the array's axes that lie in space, the affine from their indices, and any doubt about it."""

    words = str(fields.get("space", "")).lower().removesuffix("-time").split("-")
    space = "".join(word[:1] for word in words) if len(words) == 3 else words[0].removesuffix("t")
    doubts: tuple[str, ...] = ()
    if not space and _OLD_SLICER_EXTENT in fields:
        space = "ras"
        doubts = ("does not state its space, and was read as early 3D Slicer wrote it: check its position",)
    elif not space and fields.get("space dimension") == 4:
        space = "lps"
        doubts = ("does not state its space, and was read as ITK writes four axes: check its position",)
    if space not in _TO_LPS:
        raise UnusableInput(f"{NO_PLACE}: it names no anatomical space, such as left-posterior-superior")
    steps = {
        axis: np.array(step[:3], float)
        for axis, step in enumerate(fields["space directions"])
        if step is not None and np.nan_to_num(step[:3]).any()
    }
    if len(steps) != 3:
        raise UnusableInput(f"it is not a volume: {len(steps)} of its axes lie in space")
    affine = np.eye(4)
    affine[:3] = np.column_stack([*steps.values(), fields["space origin"][:3]])
    if _OLD_SLICER_EXTENT in fields:
        affine[:3, 3] += affine[:3, :3] @ np.array(fields[_OLD_SLICER_EXTENT].split()[::2], float)
    affine[:3] *= np.multiply(_TO_LPS[space], _mm_per_unit(fields))[:, None]
    return list(steps), affine, doubts


def _mm_per_unit(fields: Fields) -> list[float]:
    units = [unit.lower().removesuffix("s") for unit in fields.get("space units", [""] * 3)[:3]]
    if unknown := [unit for unit in units if unit not in _MM_PER_UNIT]:
        raise UnusableInput(f'its unit of length, "{unknown[0]}", is not mm, cm, m or um')
    return [_MM_PER_UNIT[unit] for unit in units]


def _segments(fields: Fields, layer_count: int) -> tuple[Segment, ...]:
    """Return the segments. In files from before they could share a layer, each has that of its number."""
    if any(
        "Fractional" in fields.get(f"Segmentation_{key}Representation", "") for key in ("Master", "Source")
    ):
        raise UnusableInput("it holds fractions, not labels; save it from 3D Slicer as a binary labelmap")
    numbers = {int(found[1]) for key in fields if (found := re.fullmatch(r"Segment(\d+)_(ID|Name)", key))}
    segments = []
    for number in sorted(numbers):
        prefix = f"Segment{number}_"
        own = {key.removeprefix(prefix): value for key, value in fields.items() if key.startswith(prefix)}
        value = int(own["LabelValue"]) if "LabelValue" in own else None
        layer = int(own.get("Layer", 0 if layer_count == 1 and value is not None else number))
        if not 0 <= layer < layer_count:
            raise Damaged(f"segment {number} is in a layer that is not there")
        name = own.get("Name") or own.get("ID", "")
        segments.append(Segment(name=name, layer=layer, value=value, color=_color(own.get("Color", ""))))
    return tuple(segments)


def _color(text: str) -> Color | None:
    with suppress(ValueError, OverflowError):
        red, green, blue = (min(max(round(255 * float(share)), 0), 255) for share in text.split())
        return red, green, blue
    return None
