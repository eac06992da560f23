"""The files that a user gives, and what is found among them, in terms that every format shares."""

from core.sources.findings import Findings, ImageSource, Source, date_text, refusal, series_name

__all__ = ["Findings", "ImageSource", "Source", "date_text", "refusal", "series_name"]
