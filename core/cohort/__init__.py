"""From a case's files to its results, for one case or for a folder of them."""

from core.cohort.batch import CohortProgress
from core.cohort.rows import SUMMARY_FILES, Status

__all__ = ["SUMMARY_FILES", "CohortProgress", "Status"]
