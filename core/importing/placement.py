"""Which of a case's series, or of those among the files, a structure set or a mask belongs on."""

from dataclasses import replace

from core.case.identity import Identity
from core.case.snapshot import Case
from core.imaging.image import Image
from core.imaging.placement import GridMatch, grid_match
from core.sources.findings import Findings, ImageSource, StructureSource, belongs_on, drawn_on, mismatch


def is_own(structures: StructureSource, source: ImageSource, case: Case) -> bool:
    """Return whether structures are in the coordinates of a further series, sooner than of the first."""
    if grid := structures.header.grid:
        return grid_match(grid, source.grid) > grid_match(grid, case.grid)
    if source.header.is_nameless or not belongs_on(structures, source):
        return False
    # A set may have some ROIs in each of two frames of reference.
    return drawn_on(structures, source) or not source.header.identity.shares_frame_with(case.identity)


def series_number_for(structures: StructureSource, case: Case) -> int | None:
    """Return which of an open case's series a set belongs on, if any."""
    places = [own_coordinates(case, number) for number in range(1 + len(case.other_series))]
    if grid := structures.header.grid:
        fits = [grid_match(grid, image.grid) if image else GridMatch.NONE for _, _, image in places]
        return fits.index(max(fits))
    suited = [
        number
        for number, (identity, uid, _) in enumerate(places)
        if not mismatch(structures, identity, uid) and (not number or identity.frame_of_reference_uid)
    ]
    return min(suited, key=lambda number: places[number][1] not in structures.series_uids, default=None)


def series_elsewhere(case: Case, found: Findings) -> list[ImageSource]:
    """Return the patient's series in other frames of reference than the case's, the likeliest first."""
    return [
        source
        for source in found.choices
        if isinstance(source, ImageSource)
        and case.identity.frame_of_reference_uid
        and source.header.identity.frame_of_reference_uid not in ("", case.identity.frame_of_reference_uid)
        and source.header.identity.is_same_patient(case.identity)
    ]


def sets_elsewhere(case: Case, found: Findings) -> dict[StructureSource, ImageSource]:
    """Return the sets that cannot be placed until a series in another frame of reference is registered."""
    uid = case.image.series_uid if case.image else ""
    return {
        each: source
        for source in reversed(series_elsewhere(case, found) if case.image else [])
        for each in found.structure_sets
        if is_own(each, source, case) and (each.header.is_nameless or mismatch(each, case.identity, uid))
    }


def own_coordinates(case: Case, number: int) -> tuple[Identity, str, Image | None]:
    if not number:
        return case.identity, case.image.series_uid if case.image else "", case.image
    image = case.other_series[number - 1].image
    return (
        replace(case.identity, frame_of_reference_uid=image.frame_of_reference_uid),
        image.series_uid,
        image,
    )


def holds(case: Case, source: ImageSource) -> bool:
    return any(source.is_source_of(each.image) for each in case.series)
