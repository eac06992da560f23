"""One patient's case, the editor that changes it, and the protocols that fill in its prescription."""

from core.case.snapshot import Case

__all__ = ["Case"]
