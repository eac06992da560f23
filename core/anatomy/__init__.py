"""Outlines that are found in the image: lesions, the brain and the brainstem."""
