"""NIfTI and NRRD: images, masks and label maps."""
