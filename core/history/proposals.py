"""Carrying the lesions of the visits before to a new scan, as outlines that the user has to check."""

from dataclasses import replace

import numpy as np

from core.autocontour.lesion import outline_lesion
from core.case.snapshot import Case
from core.errors import InputError
from core.geometry import Floats, bounding_box
from core.history.lesions import SightingStatus, VisitLesion
from core.history.record import FollowUp, PlacedVisit
from core.imaging.image import Image
from core.notices import Code, Notice, quoted
from core.structures.region import Region, inner_point, sample_interior, spread_points
from core.structures.structure import Role, Structure, unused_name
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

_NEIGHBOURS_MM = 1.0 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])  # a lone bright voxel is noise
_SURPRISING_GROWTH = 3.0  # in volume; the outliner may then have taken normal tissue
_AROUND_MM = 15.0
_LEAST_ENHANCEMENT = 0.05  # of the width of the usual grey window
_NOT_FOUND = "proposals"  # the subject of that notice, by which a second try replaces it


def with_proposals(
    record: FollowUp,
    visit: int,
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> FollowUp:
    """Outline each lesion that a visit's scan reaches, that was there before, and that has no outline yet."""
    placed = record.placed[visit - 1]
    case, missed = placed.visit.case, []
    if case.image is None:
        raise InputError(f"Visit {visit} has no image to outline lesions in.")
    sought = [
        lesion
        for lesion in record.lesions
        if (now := lesion.at(visit))
        and now.status is SightingStatus.GONE
        and (last := lesion.at(visit - 1))
        and last.status is not SightingStatus.GONE
        and not last.merged_into
    ]
    if not sought:
        raise InputError(f"Every earlier lesion that visit {visit} shows has an outline there already.")
    for number, lesion in enumerate(sought):
        stop_if(cancelled)
        progress(Progress(number / len(sought), f"Outlining {lesion.title}"))
        before = lesion.outlined_by(visit - 1)
        own = before.pieces[0]
        if _is_outlined(case, placed.to_own(own.center_mm)):  # it has merged with a neighbour's proposal
            continue
        found = _outlined_near(case, placed, record.placed[before.visit - 1], own)
        if found is None:
            missed.append(lesion.title)
            continue
        name = unused_name(own.structure.name, [each.name for each in case.structures])
        caution = f"It was carried from visit {before.visit}, where it had {before.volume_cc:.3g} cc."
        proposal = replace(found, name=name, automatic=True, caution=caution)
        case = replace(case, structures=(*case.structures, proposal))
    notices = [each for each in placed.visit.notices if each.subject != _NOT_FOUND]
    if missed:
        text = f"Nothing was found to outline for {quoted(missed)}. Look there, since that counts as gone."
        notices.append(Notice(Code.LESION_MATCH_DOUBTFUL, _NOT_FOUND, text))
    return record.with_visit(replace(placed.visit, case=case, notices=tuple(notices)))


def with_proposal_settled(record: FollowUp, visit: int, proposal: Structure, *, accept: bool) -> FollowUp:
    """Accept a proposed outline as it is, or remove it."""
    own = record.visits[visit - 1]
    if accept:
        case = own.case.with_structure(replace(proposal, automatic=False, caution=""))
    else:
        case = replace(
            own.case, structures=tuple(each for each in own.case.structures if each.uid != proposal.uid)
        )
    return record.with_visit(replace(own, case=case))


def _is_outlined(case: Case, point_mm: Floats) -> bool:
    return any(each.region.contains(point_mm[None])[0] for each in case.with_role(Role.TARGET))


def _outlined_near(
    case: Case, now: PlacedVisit, before: PlacedVisit, former: VisitLesion
) -> Structure | None:
    """Try the former centre, the brightest place in the former outline, and then a drag across that."""
    assert case.image
    former_mm = now.to_own(former.points_mm)
    brightness = np.nan_to_num(case.image.value_at(former_mm[:, None] + _NEIGHBOURS_MM), nan=-np.inf).min(1)
    brightest_mm = former_mm[brightness.argmax()]
    across_mm = np.outer((-0.5, 0.5), case.grid.directions[2]) * former.longest_mm
    for points_mm in (now.to_own(former.center_mm), brightest_mm, brightest_mm + across_mm):
        try:
            found = outline_lesion(case, points_mm)
        except InputError:
            continue
        is_there = found.region.contains(former_mm).any() and not _is_outlined(
            case, inner_point(found.region)
        )
        is_like_before = found.volume_cc < _SURPRISING_GROWTH * former.volume_cc
        if is_there and (is_like_before or _has_grown(found.region.moved(now.to_first), former, now, before)):
            return found
    return None


def _has_grown(region: Region, former: VisitLesion, now: PlacedVisit, before: PlacedVisit) -> bool:
    """Return whether what a region adds to a lesion has begun to enhance, as white matter has not."""
    if not (now.image and before.image):
        return True
    added_mm = sample_interior(region, 500)
    added_mm = added_mm[~former.region.contains(added_mm)]
    around_mm = spread_points(bounding_box(region.bounds_mm, _AROUND_MM), mm3_per_point=20.0)

    def enhancement(image: Image) -> float:
        added, around = (np.nan_to_num(image.value_at(each)) for each in (added_mm, around_mm))
        return float(np.percentile(added, 75) - np.median(around)) / image.default_window[1]

    return enhancement(now.image) - enhancement(before.image) > _LEAST_ENHANCEMENT
