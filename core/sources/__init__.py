"""The files that a user gives, and what is found among them, in terms that every format shares."""

from core.sources.findings import Findings, ImageSource, Source, date_text, refusal, series_name
from core.sources.leftovers import NIFTI_FOLDER

__all__ = ["NIFTI_FOLDER", "Findings", "ImageSource", "Source", "date_text", "refusal", "series_name"]
