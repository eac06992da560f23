"""The demo cases: generated heads, written as DICOM."""

from core.demo.phantom import cached_demo

__all__ = ["cached_demo"]
