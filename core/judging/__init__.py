"""Judging a plan that was made elsewhere: reading its shots or its dose, and planning to match it."""
