"""What the user should know about a plan's dose, beyond its metrics."""

import math
from collections.abc import Iterator

import numpy as np

from core.dose.boxes import boxes_of, edge_gy, held_by
from core.geometry import Floats, box_corners
from core.metrics.indices import NECROSIS_LEVEL_GY
from core.metrics.sampling import surface_points
from core.model.lesions import MIN_LESION_CC, place_text, specks_of
from core.model.problem import Problem
from core.notices import Code, Notice, some_of
from core.planning.assessment import Assessment, listed, target_names
from core.structures.region import Region, sample_interior, spread_points

COLD_SPOT_PERCENT = 70.0  # of the prescription, for a lesion's D99.9
_BESIDE_MM = 5.0  # a limit further than this from a cold spot is unlikely to be its cause
_METRICS = ("selectivity, Paddick index and gradient index", "gradient index", "V12")  # as in `Surroundings`
_MAX_PIECES_NAMED = 3  # of one target
# A piece this small, and this far from every real lesion of its target, is likelier to be noise than tumour.
_SMALL_PIECE_CC, _SMALL_PIECE_SHARE, _FAR_MM = 0.015, 0.1, 8.0
_NOTABLE_SHARE_OUTSIDE = 0.03  # a lesion that only touches the skin has less outside it


def metric_notices(problem: Problem, found: Assessment) -> list[Notice]:
    return [
        *_specks(problem, found),
        *_far_pieces(problem),
        *_partly_outside_skin(problem, found),
        *_cold_spots(problem, found),
        *_shots_in_organs(problem, found),
        *_shared_isodoses(problem, found),
    ]


def imported_dose_notices(problem: Problem, found: Assessment) -> Iterator[Notice]:
    """Yield a notice for each structure and metric that the dose's box cuts short."""
    boxes = boxes_of(found.dose)
    for structure in problem.structures:
        region = structure.region
        if any(box.grid.holds(box_corners(*region.bounds_mm)).all() for box in boxes):
            continue
        held = held_by(boxes, np.vstack([sample_interior(region, 5000), surface_points(region)]))
        if not held.all():
            where = "reaches" if held.any() else "lies wholly"
            text = (
                f'"{structure.name}" {where} outside the imported dose, which counts as 0 Gy there. '
                "Its doses and volumes are too low."
            )
            yield Notice(Code.DOSE_GRID_CUT, structure.name, text)
    names = ("prescription", "half-prescription", f"{NECROSIS_LEVEL_GY:g} Gy")
    for lesion, pieces in zip(problem.lesions, found.surroundings, strict=True):
        for name, metrics, piece in zip(names, _METRICS, pieces, strict=True):
            if piece.is_cut:
                text = (
                    f"The imported dose cuts the {name} isodose of {listed([lesion])}, "
                    f"so its {metrics} cannot be trusted."
                )
                yield Notice(Code.DOSE_GRID_CUT, lesion.target, text)
    if (at_edge_gy := edge_gy(found.dose)) >= NECROSIS_LEVEL_GY:
        text = f"The imported dose has {at_edge_gy:.1f} Gy at its edge, so the whole head's V12 is too low."
        yield Notice(Code.DOSE_GRID_CUT, "head", text)
    if problem.skin and math.isnan(found.whole_head.mean_gy):
        text = "The imported dose covers only part of the head, so the head's mean dose is blank."
        yield Notice(Code.METRIC_BLANK, "head", text)


def _specks(problem: Problem, found: Assessment) -> Iterator[Notice]:
    for target in problem.targets:
        specks = sorted(specks_of(target.structure), key=lambda speck: -speck.volume_mm3)
        if not specks:
            continue
        largest = "; ".join(
            f"{speck.volume_mm3:.2g} mm³ at {place_text(speck)}, which gets "
            f"{found.dose.at(sample_interior(speck, 500)).mean():.1f} Gy"
            for speck in specks[:_MAX_PIECES_NAMED]
        )
        name, total_mm3 = target.structure.name, sum(speck.volume_mm3 for speck in specks)
        count = "a speck of" if len(specks) == 1 else f"{len(specks)} specks, of {total_mm3:.1f} mm³ in all:"
        more = f"; and {len(specks) - _MAX_PIECES_NAMED} more" if len(specks) > _MAX_PIECES_NAMED else ""
        text = (
            f'"{name}" has {count} {largest}{more}. A piece under {MIN_LESION_CC:g} cc gets no shot or goal '
            "of its own, and is no part of the target's volume or metrics."
        )
        yield Notice(Code.SPECKS, name, text)


def _far_pieces(problem: Problem) -> Iterator[Notice]:
    for name in (target.structure.name for target in problem.targets):
        own = [lesion for lesion in problem.lesions if lesion.target == name]
        small_mm3 = min(1000 * _SMALL_PIECE_CC, _SMALL_PIECE_SHARE * own[0].region.volume_mm3)
        large = [lesion for lesion in own if lesion.region.volume_mm3 >= small_mm3]
        far = [
            f"{lesion.region.volume_mm3:.1f} mm³ at {place_text(lesion.region)}"
            for lesion in own[len(large) :]
            if min(other.gap_mm(lesion.region.centroid_mm) for other in large) > _FAR_MM
        ]
        if far:
            text = (
                f'"{name}" has {"a small piece" if len(far) == 1 else f"{len(far)} small pieces"} far from '
                f"the rest: {some_of(far, _MAX_PIECES_NAMED)}. Each piece counts as a lesion, with a goal of "
                "its own. Erase any that is noise."
            )
            yield Notice(Code.FAR_PIECE, name, text)


def _partly_outside_skin(problem: Problem, found: Assessment) -> Iterator[Notice]:
    """Yield a notice for each lesion that the skin cuts. `engine_for` tells of those that it misses."""
    if (skin := problem.skin) is None:
        return
    for number, lesion in enumerate(problem.lesions):
        share = 1 - float(skin.contains(lesion.landmarks_mm).mean())
        if _NOTABLE_SHARE_OUTSIDE < share < 1:
            own = [shot for shot in found.shots if problem.lesion_number(shot) == number]
            count = sum(not skin.contains(shot.center_mm) for shot in own)
            shots = f", with {count} of its {len(own)} shots" if count else ""
            text = (
                f"About {share:.0%} of {listed([lesion])} lies outside the skin{shots}. A dose in air means "
                "nothing, and yet counts in the metrics. Check the target and the skin."
            )
            yield Notice(Code.TARGET_OUTSIDE_SKIN, lesion.target, text)


def _cold_spots(problem: Problem, found: Assessment) -> Iterator[Notice]:
    for lesion, dvh, indices in zip(problem.lesions, found.lesion_dvhs, found.lesion_indices, strict=True):
        if indices.d99_9_percent >= COLD_SPOT_PERCENT or not indices.coverage:  # untreated is not a spot
            continue
        place = "({:.1f}, {:.1f}, {:.1f})".format(*(dvh.coldest_mm.round(1) + 0.0))
        beside = dict.fromkeys(
            f'"{limit.structure.name}"'
            for limit in problem.limits
            if _is_beside(limit.structure.region, dvh.coldest_mm)
            and limit.structure.region.contains(lesion.landmarks_mm).mean() < 0.5  # the brain is all around
        )
        text = (
            f"{listed([lesion])} has a cold spot at {place}: its D99.9 is "
            f"{math.floor(indices.d99_9_percent)}% of the prescription, and its minimum {dvh.min_gy:.1f} Gy."
        ) + (f" It lies beside {' and '.join(beside)}, whose dose is limited." if beside else "")
        yield Notice(Code.COLD_SPOT, lesion.target, text)


def _is_beside(region: Region, place_mm: Floats) -> bool:
    offsets_mm = spread_points((np.full(3, -_BESIDE_MM), np.full(3, _BESIDE_MM)), 0.25)
    return bool(
        region.contains(place_mm + offsets_mm[np.linalg.norm(offsets_mm, axis=1) <= _BESIDE_MM]).any()
    )


def _shots_in_organs(problem: Problem, found: Assessment) -> Iterator[Notice]:
    """Yield a notice for each organ that holds the centre of a shot which is in no target."""
    centers_mm = np.reshape([shot.center_mm for shot in found.shots], (-1, 3))
    for organ in (each.structure for each in problem.avoid if each.keeps_spheres_out and found.shots):
        inside = [
            number
            for number in np.flatnonzero(organ.region.contains(centers_mm)).tolist()
            if not any(each.structure.region.contains(centers_mm[[number]])[0] for each in problem.targets)
        ]
        if inside:
            which = (
                f"Shot {inside[0] + 1} is"
                if len(inside) == 1
                else f"Shots {', '.join(str(n + 1) for n in inside)} are"
            )
            text = (
                f'{which} centred in "{organ.name}", outside every target, where the dose is up to '
                f"{found.dose.at(centers_mm[inside]).max():.1f} Gy. Check that on the slices."
            )
            yield Notice(Code.SHOT_IN_ORGAN, organ.name, text)


def _shared_isodoses(problem: Problem, found: Assessment) -> Iterator[Notice]:
    """Yield a notice for each set of lesions that share an isodose, with the highest that they share."""
    levels: dict[frozenset[int], set[float]] = {}
    for number, (lesion, pieces) in enumerate(zip(problem.lesions, found.surroundings, strict=True)):
        gy = lesion.prescription_gy
        for level_gy, piece in zip((gy, gy / 2, NECROSIS_LEVEL_GY), pieces, strict=True):
            if piece.reached:
                sharing = piece.reached | {number}
                for other in [other for other in levels if other & sharing and level_gy in levels[other]]:
                    levels[other].remove(level_gy)
                    sharing |= other
                levels.setdefault(sharing, set()).add(level_gy)
            elif math.isnan(piece.mm3):
                text = f"The {level_gy:g} Gy isodose of {listed([lesion])} is too large to measure."
                yield Notice(Code.METRIC_BLANK, lesion.target, text)
    for sharing, shared_gy in levels.items():
        if shared_gy:
            lesions = [problem.lesions[n] for n in sorted(sharing)]
            text = (
                f"{listed(lesions)} share the {max(shared_gy):g} Gy isodose, "
                "so their own metrics that need it, or a lower one, are blank."
            )
            yield Notice(Code.METRIC_BLANK, target_names(lesions), text)
