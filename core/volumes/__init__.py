"""NIfTI, NRRD, MetaImage, FreeSurfer and GIPL: images, masks and label maps."""

from core.sources.own_exports import earlier_files
from core.volumes.formats import VOLUME_PATTERNS, is_volume
from core.volumes.writer import is_own_file

__all__ = ["VOLUME_PATTERNS", "earlier_files", "is_own_file", "is_volume"]
