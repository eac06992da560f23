"""From a case's files to its results, for one case or for a folder of them."""

from core.cohort.batch import SUMMARY_FILES, CohortProgress
from core.cohort.rows import Status

__all__ = ["SUMMARY_FILES", "CohortProgress", "Status"]
