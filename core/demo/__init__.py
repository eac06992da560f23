"""The demo case: a generated head, written as DICOM."""
