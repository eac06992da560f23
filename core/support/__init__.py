"""What every package uses: progress and cancelling, compiled kernels, safe reading and writing of files."""

from core.support.files import readable, real_path, replacing
from core.support.memory import OUT_OF_MEMORY, is_out_of_memory
from core.support.system import user_folder
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

__all__ = [
    "OUT_OF_MEMORY",
    "CancelCheck",
    "Progress",
    "ProgressCallback",
    "ignore_progress",
    "is_out_of_memory",
    "never",
    "readable",
    "real_path",
    "replacing",
    "stop_if",
    "user_folder",
]
