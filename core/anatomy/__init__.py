"""Outlines that are found in the image."""
