"""Changing a case's series. They are numbered from 0, which is the one whose coordinates the case has."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from core.case.snapshot import Case
from core.dose.skin import Skin
from core.dose.skin_finder import find_skin
from core.errors import InputError
from core.geometry import Floats
from core.imaging.image import Image, Series
from core.support.work import CancelCheck, never


def with_other_series(case: Case, others: Sequence[Series]) -> Case:
    return replace(case, series=(*case.series[:1], *others))


def with_series_moved(case: Case, number: int, motion: Floats, image: Image | None = None) -> Case:
    """Move a series, with the structures, skin and course that came from it. `image` has new notices."""
    others = list(case.other_series)
    change = motion @ np.linalg.inv(others[number - 1].motion)
    others[number - 1] = replace(others[number - 1], image=image or others[number - 1].image, motion=motion)
    structures = tuple(
        replace(each, region=each.region.moved(change)) if case.drawn_on.get(each.uid) == number else each
        for each in case.structures
    )
    if (skin := case.image_skin) and case.skin_series == number:
        skin = replace(skin, grid=skin.grid.transformed(change))
        case = replace(case, skin=skin, image_skin=skin)
    earlier = tuple(each.moved(change) if each.series == number else each for each in case.earlier)
    return replace(with_other_series(case, others), structures=structures, earlier=earlier)


def without_series(case: Case, number: int, first_skin: Skin | None) -> Case:
    """Remove a series, and leave what came from it in place. If it gave the skin, `first_skin` is used."""

    def renumbered(old: int | None) -> int | None:
        return None if old is None or old == number else old - (old > number)

    if case.skin_series == number:
        case = replace(case, skin=first_skin, image_skin=first_skin, skin_series=0)
    return replace(
        with_other_series(case, [each for n, each in enumerate(case.other_series, 1) if n != number]),
        drawn_on={uid: n - (n > number) for uid, n in case.drawn_on.items() if n != number},
        skin_series=case.skin_series - (case.skin_series > number),
        earlier=tuple(replace(each, series=renumbered(each.series)) for each in case.earlier),
    )


def skin_of_series(case: Case, number: int, *, cancelled: CancelCheck = never) -> Skin:
    image = case.images[number]
    known = case.image_skin if number == case.skin_series else None
    if skin := known or find_skin(image, cancelled=cancelled):
        return skin
    raise InputError(f"{image.label} shows nothing like a head, so it cannot give the skin.")


def with_skin(case: Case, number: int, skin: Skin) -> Case:
    """Use a series' skin in place of any other, also of an outline that had been chosen."""
    prescription = replace(case.prescription, skin_uid=None)
    return replace(case, skin=skin, image_skin=skin, skin_series=number, prescription=prescription)


def with_any_skin(case: Case, *, cancelled: CancelCheck = never) -> Case:
    """Take the skin from another series, a CT soonest, if the first series and the outlines give none."""
    images = case.images
    for number in (
        [] if case.skin else sorted(range(1, len(images)), key=lambda n: images[n].modality != "CT")
    ):
        with suppress(InputError):
            return with_skin(case, number, skin_of_series(case, number, cancelled=cancelled))
    return case
