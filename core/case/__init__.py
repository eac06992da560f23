"""One patient's case, the editor that changes it, and the protocols that fill in its prescription."""

from core.case.editor import CaseEditor
from core.case.series import skin_of_series, with_series_moved, with_skin, without_series
from core.case.snapshot import Case
from core.case.target_facts import nearby_organs_mm, side_of

__all__ = [
    "Case",
    "CaseEditor",
    "nearby_organs_mm",
    "side_of",
    "skin_of_series",
    "with_series_moved",
    "with_skin",
    "without_series",
]
