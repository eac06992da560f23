"""Data only: machines and the theme."""
