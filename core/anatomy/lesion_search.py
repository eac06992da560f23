"""The search for a lesion's surface: rough spheres of every size are fitted, and one is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.anatomy.lesion_evidence import NOTHING_THERE, RIM_MM, SOME_EDGE, Neighbourhood, Signs, signs_of
from core.anatomy.lesion_surface import Surface, polar, rays
from core.errors import InputError
from core.geometry import Floats

_CLICK_RADII_MM = (1.7, 2.5, 3.6, 5.2, 7.4, 10.2, 13.6, 18.0)
_DRAG_RADII = (0.65, 0.82, 1.0, 1.25)  # in half lengths: it may be along the longest axis, or off the middle
_DRAG_WIDTHS = (0.7, 1.0)  # of shapes through both of its ends, in its lengths
_AGAIN_RADII = (1.1, 1.35, 1.7, 2.3)  # of the first answer's
_HELD_MM, _NEAR_MISS_MM, _BESIDE_MM = 0.6, 1.6, 2.0  # how far outside a lesion a click may be
_ADDED_EDGE = 0.3
_SPECK_MM = 1.5  # as a radius: less than the smallest lesion
_DIM_HALF_EDGE = 0.07
_EXCESS_COST = 0.6
_RADIUS_LIMITS_MM = (1.1, 27.0)
_MISS_COST_PER_MM = 2.0  # against an edge's 1
_SIZE_BONUS, _RING_BONUS = 0.1, 0.15  # so that a whole lesion wins over a bright nodule in it


@dataclass(frozen=True, kw_only=True)
class Pass:
    """The settings of one search around the current surface. Steps are in the logarithm of the radius."""

    rays: int
    step: float
    steps: int  # each way
    stiffness: float
    degree: int
    smoothing: float

    def surface_through(self, points_mm: Floats, edge: Floats, center_mm: Floats) -> Surface:
        """Fit a surface to the points. Those with no edge count little, so a gap in a rim is bridged."""
        return Surface.through(
            points_mm, 0.1 + edge, center_mm=center_mm, degree=self.degree, smoothing=self.smoothing
        )


_ROUGH = Pass(rays=162, step=0.055, steps=9, stiffness=0.02, degree=2, smoothing=2e-3)
_SHAPED = Pass(rays=162, step=0.04, steps=9, stiffness=0.02, degree=4, smoothing=5e-4)
_LOBED = Pass(rays=162, step=0.05, steps=12, stiffness=0.012, degree=5, smoothing=2e-4)
_FINE = Pass(rays=500, step=0.025, steps=12, stiffness=0.015, degree=8, smoothing=1e-4)


@dataclass(frozen=True, eq=False)
class SurfaceConstraint:
    """A point that the surface must pass, at most `inward_mm` short of it and `outward_mm` beyond it."""

    point_mm: Floats
    inward_mm: float = np.inf
    outward_mm: float = np.inf

    def miss_mm(self, beyond_mm: Floats) -> Floats:
        """Return the violation of the constraint, given how far the point lies beyond the surface."""
        return np.maximum(np.maximum(beyond_mm - self.inward_mm, -beyond_mm - self.outward_mm), 0)


@dataclass(frozen=True, eq=False)
class Candidate:
    surface: Surface
    signs: Signs

    @property
    def merit(self) -> float:
        return float(
            self.signs.edge + _SIZE_BONUS * np.log(self.signs.radius_mm) + _RING_BONUS * self.signs.ringed
        )

    def miss_mm(self, points_mm: Floats) -> float:
        return float(self.surface.beyond_mm(points_mm).max())

    def is_whole_of(self, part: "Candidate", near: Neighbourhood) -> bool:
        """Return whether the other is only a bright part of this, since what this adds enhances too."""
        along, signs = rays(162), self.signs
        is_lesion = signs.is_dim_lesion or not signs.doubt(is_drag=False)
        # A surface around a lesion and a vessel has no edge where it spans the creases between them.
        is_closed = signs.faintly_closed >= 0.88 or part.signs.radius_mm < _SPECK_MM
        if (
            not (is_lesion and is_closed)
            or signs.elongation > 1.5
            or signs.radius_mm < 1.15 * part.signs.radius_mm
        ):
            return False
        span_mm, points_mm = near.span_mm(along.directions), self.surface.points_mm(along)
        is_added = part.surface.beyond_mm(points_mm) > span_mm + 0.4
        if self.miss_mm(part.surface.center_mm) > 1.5 or is_added.mean() < 0.15:
            return False
        outward = along.directions[is_added]
        tried_mm = points_mm[is_added] + np.linspace(-0.6, 0.6, 3)[:, None, None] * outward
        edge = near.edge(tried_mm, outward, near.level_around(self.surface)).max(0)
        rim = near.brightness(points_mm[is_added] - np.array([0.8, 1.6, 2.4])[:, None, None] * outward).max(0)
        white_matter = near.wider_level(self.surface.center_mm, 85)  # an island of it has an edge too
        return bool(np.median(edge) > _ADDED_EDGE and np.percentile(rim, 75) > 1.04 * white_matter)

    def is_swollen_copy_of(self, other: "Candidate") -> bool:
        """Return whether this is the other's lesion together with something that lies beside it."""
        return bool(
            other.signs.edge > self.signs.edge + 0.08
            and other.signs.radius_mm > 0.7 * self.signs.radius_mm
            and self.surface.beyond_mm(other.surface.center_mm) < 0
        )


def from_click(near: Neighbourhood, points_mm: Floats) -> Surface:
    """Return the surface of the lesion that holds the points.

    The points do not shape it, and the search is made again from the middle of what it finds. So any click
    in the lesion gives much the same surface.
    """
    middle_mm = points_mm.mean(0)
    radii_mm = [each for each in _CLICK_RADII_MM if each > np.linalg.norm(points_mm[0] - middle_mm)]
    found = fitted_candidates(
        near, [_best_sphere(near, middle_mm, each, reach=0.95) for each in radii_mm], ()
    )
    if close := [each for each in found if each.miss_mm(points_mm) < _NEAR_MISS_MM]:
        first = max(close, key=lambda each: each.merit).surface
        radii_mm = [share * first.radius_mm for share in _AGAIN_RADII if share * first.radius_mm < 20]
        found += fitted_candidates(
            near, [_best_sphere(near, first.center_mm, each, reach=0.6) for each in radii_mm], ()
        )
    surface = whole_lesion(near, _clicked(found, points_mm), found)
    if surface.beyond_mm(middle_mm) > _BESIDE_MM:
        raise InputError(NOTHING_THERE)
    return surface


def _clicked(found: Sequence[Candidate], points_mm: Floats) -> Candidate:
    """Return the best lesion that holds the points; or else a dim one, or one that they only just miss."""
    lesions = [each for each in found if not each.signs.doubt(is_drag=False)]
    ranked = sorted(found, key=lambda each: -each.merit)
    ranked = [each for each in ranked if not any(map(each.is_swollen_copy_of, lesions))]
    for miss_mm in (_HELD_MM, _NEAR_MISS_MM):
        held = [each for each in ranked if each.miss_mm(points_mm) < miss_mm]
        believed = [each for each in held if each in lesions] or [
            each for each in held if each.signs.is_dim_lesion
        ]
        if believed:
            return believed[0]
    held = [each for each in ranked if each.miss_mm(points_mm) < _HELD_MM]
    raise InputError(held[0].signs.doubt(is_drag=False) if held else NOTHING_THERE)


def whole_lesion(near: Neighbourhood, part: Candidate, others: Sequence[Candidate]) -> Surface:
    """Return the finished surface of a lesion, or of another that it is only a bright part of."""
    whole = part
    while wider := [each for each in others if each.is_whole_of(whole, near)]:
        whole = max(wider, key=lambda each: each.merit)
    if whole is not part or whole.signs.doubt(is_drag=False):
        near = replace(near, half_edge=_DIM_HALF_EDGE)  # or the bright part's edge would draw it back
    return _finished(near, whole.surface, ())


def from_drag(near: Neighbourhood, ends_mm: Floats) -> Surface:
    """Return the lesion surface that passes close to both ends of a drag."""
    half_mm, middle_mm = float(np.linalg.norm(ends_mm[1] - ends_mm[0])) / 2, ends_mm.mean(0)
    slack_mm = 1.0 + 0.15 * half_mm
    starts = [_best_sphere(near, middle_mm, share * half_mm, reach=0.6) for share in _DRAG_RADII]
    marks = [SurfaceConstraint(end_mm, inward_mm=slack_mm, outward_mm=slack_mm) for end_mm in ends_mm]
    merits = {}
    for each in fitted_candidates(near, [*(_spindle(ends_mm, w) for w in _DRAG_WIDTHS), *starts], marks):
        miss = (np.abs(each.surface.beyond_mm(ends_mm)).max() - slack_mm) / half_mm
        if miss < 0.3:
            excess = np.log(each.signs.radius_mm / (half_mm + slack_mm))  # most drags take the long axis
            merits[each] = each.merit - max(miss, 0) - _EXCESS_COST * max(excess, 0)
    return _finished(near, _best(merits, is_drag=True), marks)


def stretched(near: Neighbourhood, surface: Surface, point_mm: Floats) -> Surface:
    """Return the surface with a lobe that takes in the point and follows any edges around it."""
    mark = SurfaceConstraint(point_mm, inward_mm=0)
    return _bulged(_fitted(near, _bulged(surface, point_mm), _FINE, [mark]), point_mm)


def _bulged(surface: Surface, point_mm: Floats) -> Surface:
    along, (distance_mm, direction) = rays(_FINE.rays), polar(point_mm - surface.center_mm)
    rise = max(float(np.log((distance_mm + 0.7) / (distance_mm - surface.beyond_mm(point_mm)))), 0)
    lobe = np.exp(rise * np.exp(12 * (along.directions @ direction - 1)))  # about 40 degrees wide
    points_mm = surface.center_mm + (surface.points_mm(along) - surface.center_mm) * lobe[:, None]
    return Surface.through(
        points_mm, np.ones(len(lobe)), center_mm=surface.center_mm, degree=_FINE.degree, smoothing=0
    )


def _spindle(ends_mm: Floats, width: float) -> Surface:
    """Return the ellipsoid about the line between the ends, `width` times as wide as it is long."""
    middle_mm, outward = ends_mm.mean(0), rays(_SHAPED.rays).directions
    half_mm, axis = polar(ends_mm[1] - middle_mm)
    points_mm = middle_mm + half_mm * (width * outward + (1 - width) * np.outer(outward @ axis, axis))
    return Surface.through(points_mm, np.ones(len(outward)), center_mm=middle_mm, degree=4, smoothing=0)


def _best_sphere(near: Neighbourhood, point_mm: Floats, radius_mm: float, *, reach: float) -> Surface:
    """Return the sphere with the most edge near it, of those centred within `reach` radii of the point."""
    offsets = np.indices((5, 5, 5)).reshape(3, -1).T / 2.3 - 2 / 2.3
    centers_mm = point_mm + reach * radius_mm * offsets[np.linalg.norm(offsets, axis=1) <= 1]
    outward, shares = rays(40).directions, np.linspace(-0.27, 0.27, max(3, round(0.45 * radius_mm)))
    shell_mm = (radius_mm * (1 + shares))[:, None, None] * outward
    edge = near.edge(centers_mm[:, None, None] + shell_mm, outward) * (1 - 3 * shares**2)[:, None]
    return Surface.sphere(centers_mm[edge.max(1).mean(1).argmax()], radius_mm)


def fitted_candidates(
    near: Neighbourhood, starts: Sequence[Surface], marks: Sequence[SurfaceConstraint]
) -> list[Candidate]:
    """Fit a surface from each start, and return those that have the size of a lesion."""
    found = []
    for surface in starts:
        for each in (_ROUGH, _ROUGH, _SHAPED):
            surface = _fitted(near, surface, each, marks)
        if _RADIUS_LIMITS_MM[0] < surface.radius_mm < _RADIUS_LIMITS_MM[1]:
            found.append(Candidate(surface, signs_of(surface, near)))
    return found


def _best(merits: dict[Candidate, float], *, is_drag: bool) -> Surface:
    ranked = sorted(merits, key=merits.__getitem__, reverse=True)
    doubts = [each.signs.doubt(is_drag=is_drag) for each in ranked]
    if all(doubts):
        raise InputError(doubts[0] if doubts else NOTHING_THERE)
    return ranked[doubts.index("")].surface


def _finished(near: Neighbourhood, surface: Surface, marks: Sequence[SurfaceConstraint]) -> Surface:
    for each in (_LOBED, _LOBED, _FINE):
        surface = _fitted(near, surface, each, marks)
    return _on_steepest_fall(near, surface)


def _fitted(
    near: Neighbourhood, surface: Surface, search: Pass, marks: Sequence[SurfaceConstraint]
) -> Surface:
    """Return the best surface near this one, centred on its own centroid."""
    along = rays(search.rays)
    outward, shifts = along.directions, search.step * np.arange(-search.steps, search.steps + 1)[:, None]
    radii_mm = np.maximum(surface.radii_mm(along), 1.0) * np.exp(shifts)
    points_mm = surface.center_mm + radii_mm[..., None] * outward
    edge = near.edge(points_mm, outward, near.level_around(surface))
    cost = 0.5 * shifts**2 - edge  # where there is no edge, the surface stays in place
    for mark in marks:
        distance_mm, direction = polar(mark.point_mm - surface.center_mm)
        nearest = np.argsort(outward @ direction)[-3:]
        cost[:, nearest] += _MISS_COST_PER_MM * mark.miss_mm(distance_mm - radii_mm[:, nearest])
    chosen = along.best_choices(cost, search.stiffness), np.arange(search.rays)
    centroid_mm = surface.center_mm + 0.75 * np.average(
        points_mm[chosen] - surface.center_mm, axis=0, weights=radii_mm[chosen] ** 3
    )
    return search.surface_through(points_mm[chosen], edge[chosen], centroid_mm)


def _on_steepest_fall(near: Neighbourhood, surface: Surface) -> Surface:
    """Move the surface to the middle of the whole fall in brightness.

    The search alone sees only the part of the fall that is brighter than brain.
    """
    along = rays(_FINE.rays)
    outward, span_mm, radii_mm = along.directions, near.span_mm(along.directions), surface.radii_mm(along)
    points_mm, shifts_mm = surface.points_mm(along), np.linspace(-1.5, 1.5, 13)[:, None] * span_mm
    profile = near.brightness(points_mm + shifts_mm[..., None] * outward)
    fall = np.maximum(-np.diff(profile, axis=0), 0) ** 2 + 1e-9
    shift_mm = np.average((shifts_mm[1:] + shifts_mm[:-1]) / 2, axis=0, weights=fall)
    # Blur carries the fall of a thin rim outward, and that of a tightly curved surface inward.
    crest = profile[: len(profile) // 2 + 1].max(0)
    behind = near.brightness(points_mm - np.minimum(span_mm + RIM_MM, radii_mm)[:, None] * outward)
    thinness = np.median(((crest - behind) / np.maximum(crest - profile[-1], 0.05)).clip(0, 1))
    shift_mm += 0.35 * span_mm * (np.minimum(span_mm / surface.radius_mm, 0.5) - thinness)
    edge = near.edge(points_mm, outward, near.level_around(surface))
    edge_mm = np.maximum(radii_mm + (edge / SOME_EDGE).clip(0, 1) * shift_mm, 0.5 * radii_mm)
    return _FINE.surface_through(surface.center_mm + edge_mm[:, None] * outward, edge, surface.center_mm)
