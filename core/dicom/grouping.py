"""Which slices make one scan. An anonymiser may have emptied, repeated or scrambled their UIDs.

So the Series Instance UID is only the first guess. Fragments that continue each other are joined, and slices
that other attributes show to be of separate scans are parted.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from core.dicom.parts import volumes_of
from core.dicom.series import MIN_SLICES, DicomSeries, ImageFrame
from core.geometry import Floats
from core.notices import Code, Notice
from core.support.work import CancelCheck

_EVEN_GAPS = 1.5  # no gap of an even stack is this many times another
_JOINING_GAPS = 3.5  # times the usual gap: a slice or two may be missing where two parts of a scan meet


@dataclass(frozen=True, eq=False)
class StatedSlice:
    """A slice, with what its file says of the scan that it is from."""

    frame: ImageFrame
    series: DicomSeries  # without frames
    series_number: str
    instance_number: str  # empty in a multi-frame file


Stack = list[StatedSlice]

# A difference in one of these means two scans, unless the slices continue each other.
_MARKS: tuple[Callable[[StatedSlice], Hashable], ...] = (
    lambda each: each.series.modality,
    lambda each: each.series_number,
    lambda each: each.series.description,
    lambda each: each.series.identity.frame_of_reference_uid,
    lambda each: (each.series.identity.study_uid, each.series.date),
)


def series_of(slices: Iterable[StatedSlice], cancelled: CancelCheck) -> list[DicomSeries]:
    """Return the series that slices make, each with a key of its own."""
    stated = _grouped(slices, lambda each: (each.series.uid, _patient(each)))
    found, as_stated = [], set(map(frozenset, stated))
    for stack in _joined([part for each in stated for part in _parted(each)]):
        volumes = volumes_of(_series(stack), cancelled)
        is_mixed = volumes[0].has_repeated_positions or _numbers_repeat(stack)
        scans = _unmixed(stack) if len(volumes) == 1 and is_mixed else []
        if scans:
            volumes = [volume for scan in scans for volume in volumes_of(_series(scan), cancelled)]
        is_regrouped = bool(scans) or frozenset(stack) not in as_stated
        found += [_with_doubts(volume, stack, is_regrouped=is_regrouped) for volume in volumes]
    return _told_apart(found)


def _grouped(slices: Iterable[StatedSlice], key: Callable[[StatedSlice], Hashable]) -> list[Stack]:
    groups: dict[Hashable, Stack] = defaultdict(list)
    for each in slices:
        groups[key(each)].append(each)
    return list(groups.values())


def _patient(each: StatedSlice) -> tuple[str, ...]:
    who = each.series.identity
    return who.patient_key, who.birth_date, who.issuer


def _series(stack: Stack) -> DicomSeries:
    return replace(stack[0].series, frames=tuple(each.frame for each in stack))


def _parted(stack: Stack) -> list[Stack]:
    """Divide slices that have one Series Instance UID, or none, wherever they are separate scans."""
    for mark in _MARKS:
        parts = _grouped(stack, mark)
        # A value that changes with nearly every slice was scrambled, and tells nothing.
        is_scrambled = sum(len(part) for part in parts if len(part) < MIN_SLICES) > len(stack) / 2
        if len(parts) > 1 and not is_scrambled and _are_separate(parts):
            return [scan for part in parts for scan in _parted(part)]
    return [stack]


def _are_separate(parts: Sequence[Stack]) -> bool:
    whole = list(chain(*parts))
    if _series(whole).problem:
        return True
    if _interleave(parts):  # a value that is only noisy would leave its parts full of holes
        return _numbers_repeat(whole) or not _is_even(whole) or all(map(_is_even, parts))
    is_named_apart = len({(each.series_number, each.series.description) for each in whole}) > 1
    return (is_named_apart and not whole[0].series.uid) or not _is_even(whole, _JOINING_GAPS)


def _joined(stacks: Sequence[Stack]) -> list[Stack]:
    """Join the fragments of a scan whose slices were given several Series Instance UIDs."""
    alike: dict[Hashable, list[Stack]] = defaultdict(list)
    for stack in stacks:
        first, frame = stack[0], stack[0].frame
        plane = None if frame.orientation is None else tuple(frame.orientation.round(2).tolist())
        names = (first.series.modality, first.series_number, first.series.description, first.series.date)
        alike[_patient(first), names, frame.shape, plane].append(stack)
    joined = []
    for group in alike.values():
        fragments = [each for each in group if len(each) < MIN_SLICES]
        if len(group) > 1 and _continue_each_other(group):
            joined.append(list(chain(*group)))
        elif len(fragments) >= MIN_SLICES and not _series(whole := list(chain(*fragments))).is_pictures:
            joined += [*_parted(whole), *(each for each in group if len(each) >= MIN_SLICES)]
        else:
            joined += group
    places = {stack[0]: place for place, stack in enumerate(stacks)}
    return sorted(joined, key=lambda stack: places.get(stack[0], len(places)))


def _continue_each_other(group: Sequence[Stack]) -> bool:
    whole, volumes = list(chain(*group)), [each for each in group if len(each) >= MIN_SLICES]
    if _series(whole).problem or _numbers_repeat(whole) or not _is_even(whole, _JOINING_GAPS):
        return False
    if len(volumes) < 2:
        return not volumes or _is_even(whole) or not _is_even(volumes[0])
    frames = {each.series.identity.frame_of_reference_uid for each in whole}
    is_numbered_on = all(each.instance_number for each in whole) and bool(whole[0].series_number)
    return is_numbered_on and len(frames) == 1


def _unmixed(stack: Stack) -> list[Stack]:
    """Part scans that no attribute tells apart: by their files' places, or by their instance numbers."""
    by_place = _grouped(
        stack, lambda each: each.frame.source if each.frame.is_one_of_several else each.frame.source.folder
    )
    if len(by_place) > 1 and not any(_series(each).problem or _numbers_repeat(each) for each in by_place):
        return by_place if _interleave(by_place, share=0.5) else []
    if _series(stack).problem:
        return []
    seen, turns = Counter[str](), {}
    for each in (stack[n] for n in np.argsort(_heights_mm(stack, stack))):
        turns[each] = seen[each.instance_number]
        seen[each.instance_number] += 1
    by_turn = _grouped(stack, turns.__getitem__)
    return by_turn if all(map(_is_even, by_turn)) and _interleave(by_turn) else []


def _numbers_repeat(stack: Stack) -> bool:
    """Return whether the instance numbers count through several scans. Some writers give all slices one."""
    counts = Counter(each.instance_number for each in stack if each.instance_number)
    return sum(count > 1 for count in counts.values()) >= MIN_SLICES


def _heights_mm(stack: Stack, like: Stack) -> Floats:
    return _series(stack).positions_mm @ _series(like[:1]).directions[0]


def _interleave(parts: Sequence[Stack], share: float = 0.0) -> bool:
    """Return whether two of the parts overlap along the normal, by this share of the shorter one."""
    spans = sorted((mm.min(), mm.max()) for mm in (_heights_mm(part, parts[0]) for part in parts))
    return any(
        top - start >= share * min(top - bottom, end - start)
        for (bottom, top), (start, end) in pairwise(spans)
    )


def _is_even(stack: Stack, tolerance: float = _EVEN_GAPS) -> bool:
    gaps_mm = np.diff(np.sort(_heights_mm(stack, stack)))
    return len(stack) >= MIN_SLICES and bool(gaps_mm.max() < tolerance * gaps_mm.min())


def _with_doubts(series: DicomSeries, stack: Stack, *, is_regrouped: bool) -> DicomSeries:
    """Return the series with a UID if it has none, and with a warning if its UIDs were not followed."""
    frames = set(series.frames)
    own = [each for each in stack if each.frame in frames]
    frame_uids = frozenset(each.series.identity.frame_of_reference_uid for each in own) - {""}
    series_uids = {each.series.uid for each in own}
    if not series.uid:
        marks = sorted(f"{each.frame.instance_uid} {each.frame.position_mm}" for each in own)
        digest = hashlib.blake2b(ascii([series.label, own[0].series_number, marks]).encode(), digest_size=16)
        series = replace(series, uid=f"2.25.{int.from_bytes(digest.digest())}")
    if frame_uids and not series.identity.frame_of_reference_uid:
        series = replace(series, identity=replace(series.identity, frame_of_reference_uid=min(frame_uids)))
    causes = {
        "has no Series Instance UID": series_uids == {""},
        f"has {len(series_uids)} Series Instance UIDs": len(series_uids) > 1,
        "shares its Series Instance UID with another scan": is_regrouped and len(series_uids - {""}) == 1,
        f"has {len(frame_uids)} Frame of Reference UIDs": len(frame_uids) > 1,
        "repeats its instance numbers, so it may be two scans": _numbers_repeat(own) and not series.problem,
    }
    if not (cause := next((text for text, applies in causes.items() if applies), None)):
        return series
    text = (
        f"{series.label} {cause}. Its slices were grouped by their other attributes and their positions: "
        "check that it is one whole scan."
    )
    notices = (*series.notices, Notice(Code.UIDS_DOUBTFUL, series.label, text))
    return replace(
        series, notices=notices, scrambled_frame_uids=frame_uids if len(frame_uids) > 1 else frozenset()
    )


def _told_apart(found: Sequence[DicomSeries]) -> list[DicomSeries]:
    """Number the series that share a UID, and give those of one patient different descriptions."""
    uses = Counter(each.uid for each in found)
    namesakes = Counter((each.uid, each.identity.patient_key, each.description) for each in found)
    seen, told = Counter[str](), []
    for series in found:
        seen[series.uid] += 1
        part, description = seen[series.uid] if uses[series.uid] > 1 else 0, series.description
        if namesakes[series.uid, series.identity.patient_key, description] > 1:
            description = ", ".join(filter(None, [description, f"scan {part}"]))
        told.append(replace(series, part=part, description=description) if part else series)
    return told
