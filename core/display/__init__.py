"""Sections, colours and isodose levels, which the window and the report share."""
