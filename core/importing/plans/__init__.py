"""Imported plans: reading their shots or their dose, and bringing them into a case."""
