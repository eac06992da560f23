"""One patient's case, the editor that changes it, and the protocols that fill in its prescription."""

from core.case.editor import CaseEditor
from core.case.series import skin_of_series, with_series_moved, with_skin, without_series
from core.case.snapshot import Case

__all__ = ["Case", "CaseEditor", "skin_of_series", "with_series_moved", "with_skin", "without_series"]
