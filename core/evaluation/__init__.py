"""Figures of a given dose: histograms, indices and goals."""
