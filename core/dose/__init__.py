"""The beam model."""
