"""What the earlier courses mean for a problem: overlaps, limits that are used up, and doses not known."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from core.dose.boxes import edge_gy
from core.dose.summed import SummedDose
from core.model.course import EarlierCourse
from core.model.lesions import without_specks
from core.model.problem import Problem
from core.notices import Code, Notice, quoted, some_of
from core.structures.region import Region, sample_interior

_POINTS, _MAX_NAMED = 2000, 6


def course_notices(earlier: Sequence[EarlierCourse], problem: Problem) -> Iterator[Notice]:
    for course in earlier:
        for target in problem.targets:
            yield from _overlaps(course, target.structure.name, without_specks(target.structure))
        yield from _unknown_parts(course, problem)
    for limit in problem.limits:
        if (allowance := limit.allowance) and allowance.is_used_up:
            text = (
                f'The earlier courses have used up the limit on "{limit.structure.name}": they gave it '
                f"an EQD2 of {allowance.earlier_max_gy:.1f} Gy, and {allowance.limit.eqd2_gy:g} Gy is "
                "allowed. No plan can meet that. It is spared as far as coverage allows."
            )
            yield Notice(Code.LIMIT_USED_UP, limit.structure.name, text)
    names = [
        each.structure.name for each in problem.avoid if each.keeps_spheres_out and not each.summed_limit
    ]
    if earlier and names:
        text = (
            f"The limits on {quoted(names)} are on this course alone. To take in the earlier ones, give a "
            "summed limit, like eqd2=54."
        )
        yield Notice(Code.SUM_NOT_LIMITED, ", ".join(names), text)


@lru_cache(maxsize=256)
def _overlaps(course: EarlierCourse, name: str, region: Region) -> tuple[Notice, ...]:
    notices, (low_mm, high_mm) = [], region.bounds_mm
    for treated in course.targets:
        if (treated.region.bounds_mm[0] > high_mm).any() or (treated.region.bounds_mm[1] < low_mm).any():
            continue
        small, large = sorted((region, treated.region), key=lambda each: each.volume_mm3)
        points_mm = sample_interior(small, _POINTS)
        if len(shared_mm := points_mm[large.contains(points_mm)]):
            share = len(shared_mm) / len(points_mm) * small.volume_mm3 / region.volume_mm3
            gy = SummedDose([course.placed_dose()]).at(shared_mm)
            text = (
                f'"{name}" overlaps "{treated.name}", which was treated in {course.label}. '
                f"{max(share, 0.01):.0%} of it lies there, and had a mean of {gy.mean():.1f} Gy and up to "
                f"{gy.max():.1f} Gy. Check that it is meant to be treated again."
            )
            notices.append(Notice(Code.TARGET_TREATED_BEFORE, name, text))
    return tuple(notices)


def _unknown_parts(course: EarlierCourse, problem: Problem) -> Iterator[Notice]:
    if course.delivered.plan:
        return
    shares = {each.name: unknown_share((course,), each.region) for each in problem.structures}
    if parts := [f'{max(share, 0.01):.0%} of "{name}"' for name, share in shares.items() if share]:
        text = (
            f"The dose of {course.label} is not known in {some_of(parts, _MAX_NAMED)}, beyond its grid. "
            f"It is up to {_edge_gy(course):.1f} Gy where that ends. Their summed doses are lower bounds, "
            "and a summed limit may be exceeded unseen. If you can, export the dose of the whole head."
        )
        yield Notice(Code.COURSE_DOSE_UNKNOWN, ", ".join(name for name in shares if shares[name]), text)


@lru_cache(maxsize=256)
def unknown_share(earlier: tuple[EarlierCourse, ...], region: Region) -> float:
    """Return the share of a region in which the dose of some earlier course is not known."""
    summed = SummedDose([each.placed_dose() for each in earlier])
    return float(1 - summed.is_known(sample_interior(region, _POINTS)).mean())


@lru_cache(maxsize=8)
def _edge_gy(course: EarlierCourse) -> float:
    return edge_gy(course.delivered.dose)
