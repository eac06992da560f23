"""Structures, the regions that give them a shape, and edits to them."""
