"""Fitting a machine's beams to measured profiles."""

from core.commissioning.fit import Commissioning
from core.commissioning.machine_file import commission, commissioning_page_path

__all__ = ["Commissioning", "commission", "commissioning_page_path"]
