"""Shots as hard spheres."""

from core.packing.spheres import MAX_SPHERES, PackingStep, SearchState

__all__ = ["MAX_SPHERES", "PackingStep", "SearchState"]
