"""NIfTI and NRRD: images, masks and label maps."""

from core.volumes.load import VOLUME_PATTERNS, is_volume
from core.volumes.writer import earlier_files, is_own_file

__all__ = ["VOLUME_PATTERNS", "earlier_files", "is_own_file", "is_volume"]
