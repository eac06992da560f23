"""The optimiser's name for the margin that delivery adds to the coverage."""

from core.evaluation.sampling import COVERAGE_MARGIN_PERCENT

DOSE_COVERAGE_MARGIN_PERCENT = COVERAGE_MARGIN_PERCENT
