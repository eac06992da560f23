"""Widgets that show the case."""
