"""Earlier courses and the doses summed with them, as rows of text."""

from collections.abc import Mapping

from core.metrics.dvh import Dvh
from core.model.course import EarlierCourse
from core.planning.summed_doses import SummedDoses
from core.report.tables import Rows, figure_text

ALPHA_BETA = "\N{GREEK SMALL LETTER ALPHA}/\N{GREEK SMALL LETTER BETA}"
AT_LEAST = "≥"
AT_LEAST_NOTE = (
    f"{AT_LEAST} marks a lower bound: part of that structure lies where an earlier dose is not known."
)


def course_title(course: EarlierCourse) -> str:
    count = "1 fraction" if course.fractions == 1 else f"{course.fractions} fractions"
    return f"{course.date or 'Undated'}, in {count}"


def treated_rows(course: EarlierCourse) -> Rows:
    """Return each of a course's targets, with its volume in cc and its prescription in Gy."""
    return [
        [
            each.name,
            figure_text(each.region.volume_mm3 / 1000, 3),
            f"{each.prescription_gy:g}" if each.prescription_gy else "unknown",
        ]
        for each in course.targets
    ]


def summed_table(summed: Mapping[str, SummedDoses]) -> Rows:
    """Return a heading, and a row in Gy for each structure. Any recovery adds the sum without it."""
    has_recovery = any(each.eqd2 is not each.eqd2_without_recovery for each in summed.values())
    rows = [["All courses, Gy", "Earlier max", "Sum max", "Sum mean", ALPHA_BETA, "EQD2 max", "EQD2 mean"]]
    rows[0] += ["Unrecovered max"] if has_recovery else []
    for name, doses in summed.items():
        mark = AT_LEAST if doses.unknown_share else ""
        row = [
            name,
            f"{mark}{doses.earlier.max_gy:.1f}",
            *_cells(doses.physical, mark),
            f"{doses.alpha_beta_gy:g}",
        ]
        row += _cells(doses.eqd2, mark)
        rows.append(row + _cells(doses.eqd2_without_recovery, mark)[:1] if has_recovery else row)
    return rows


def _cells(dvh: Dvh, mark: str) -> list[str]:
    return [f"{mark}{dvh.max_gy:.1f}", f"{mark}{dvh.mean_gy:.1f}"]
