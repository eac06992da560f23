"""The search for the shots of one lesion, judged by their dose. docs/optimiser.md describes it."""
