"""Judging a plan by its dose."""
