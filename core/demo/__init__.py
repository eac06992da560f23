"""The demo cases: generated heads, written as DICOM."""
