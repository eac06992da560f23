"""What differs between operating systems: where a user's own files lie, and how a child process starts."""

import os
import subprocess
from pathlib import Path
from typing import Literal

import platformdirs

# Every child's `creationflags`. Otherwise Windows opens a console for it, if we have none to share.
NO_CONSOLE: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def user_folder(kind: Literal["config", "state", "log"]) -> Path:
    """Return the system's usual folder of this kind, or else one in SHOTPLAN_HOME, if that is set."""
    if home := os.environ.get("SHOTPLAN_HOME"):
        return Path(home).absolute() / kind
    return Path(getattr(platformdirs.PlatformDirs("shotplan"), f"user_{kind}_dir"))
