"""A follow-up as rows of text, for lesions.csv, the report, the window and the terminal."""

import math

from core.history.lesions import FollowedLesion, Sighting, SightingStatus
from core.history.record import FollowUp
from core.report.tables import as_text, figure_text

SIGHTING_HEADINGS = ("Visit", "Status", "Dose", "Volume, cc", "Longest, mm", "From first", "From smallest")
_CSV_HEADINGS = (
    *("lesion", "visit", "date", "volume_cc", "longest_mm", "status", "name", "merged_into"),
    *("volume_from_first_percent", "volume_from_smallest_percent"),
    *("longest_from_first_percent", "longest_from_smallest_percent"),
    *(
        "treated",
        "prescription_gy",
        "fractions",
        "mean_gy",
        "d99_gy",
        "x_mm",
        "y_mm",
        "z_mm",
        "outline",
        "match",
    ),
)


def csv_rows(record: FollowUp) -> list[list[str]]:
    """Return the headings, and a row for each lesion at each visit from its first."""

    def row(lesion: FollowedLesion, seen: Sighting) -> list[str]:
        given, place_mm = seen.given, seen.pieces[0].own_center_mm if seen.pieces else [math.nan] * 3
        changes = (*lesion.changes_percent(seen), *lesion.changes_percent(seen, "longest_mm"))
        return [
            str(lesion.number),
            str(seen.visit),
            str(record.visits[seen.visit - 1].date or ""),
            figure_text(seen.volume_cc, 4),
            figure_text(seen.longest_mm, 1),
            seen.status.value,
            as_text(seen.name),
            str(seen.merged_into or ""),
            *(figure_text(percent, 1) for percent in changes),
            "yes" if seen.is_treated else "no",
            figure_text(given.prescription_gy, 2) if given else "",
            str(given.fractions or "") if given else "",
            figure_text(given.mean_gy, 2) if given else "",
            figure_text(given.d99_gy, 2) if given else "",
            *(figure_text(mm, 1) for mm in place_mm),
            "proposed" if seen.is_proposed else "",
            "corrected" if seen.is_corrected else "",
        ]

    return [
        list(_CSV_HEADINGS),
        *(row(lesion, seen) for lesion in record.lesions for seen in lesion.sightings),
    ]


def sighting_cells(record: FollowUp, lesion: FollowedLesion, seen: Sighting) -> list[str]:
    """Return the cells under `SIGHTING_HEADINGS`. The changes are those of the volume."""
    changes = (figure_text(percent, 0, signed=True) for percent in lesion.changes_percent(seen))
    return [
        record.label(seen.visit).removeprefix("Visit "),
        _status_text(seen),
        _dose_text(seen),
        figure_text(seen.volume_cc, 3),
        figure_text(seen.longest_mm, 1),
        *(f"{text}%" if text else "" for text in changes),
    ]


def summary_rows(record: FollowUp) -> list[list[str]]:
    """Return the headings, and a row for each lesion with its state at the last visit."""
    rows = [["Lesion", "Status", "Volume, cc", "From first", "From smallest"]]
    for lesion in record.lesions:
        _, status, _, volume, _, *changes = sighting_cells(record, lesion, lesion.sightings[-1])
        rows.append([f"{lesion.number}  {lesion.sightings[0].name}", status, volume, *changes])
    return rows


def short_text(seen: Sighting | None) -> str:
    """Return a lesion's volume at a visit, or why it has none."""
    if seen is None:
        return "not seen yet"
    return f"{seen.volume_cc:.3f} cc" if seen.pieces else _status_text(seen)


def treatment_text(seen: Sighting) -> str:
    """Return a treated lesion's prescription, like "27 Gy in 3"."""
    if not seen.given or math.isnan(seen.given.prescription_gy):
        return "Treated"
    fractions = seen.given.fractions or 1
    return f"{seen.given.prescription_gy:g} Gy" + (f" in {fractions}" if fractions > 1 else "")


def _status_text(seen: Sighting) -> str:
    if seen.status is SightingStatus.MERGED:
        return f"merged into {seen.merged_into}"
    return "proposed" if seen.is_proposed else seen.status.value


def _dose_text(seen: Sighting) -> str:
    if not seen.given:
        return ""
    mean = f"mean {seen.given.mean_gy:.1f} Gy" if math.isfinite(seen.given.mean_gy) else "dose not known"
    return f"{treatment_text(seen) if seen.is_treated else 'Not a target'}, {mean}"
