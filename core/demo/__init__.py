"""The demo cases: generated heads, written as DICOM."""

from core.demo.phantom import cached_demo, cached_visits

__all__ = ["cached_demo", "cached_visits"]
