"""What is asked of a plan, and what a finished one holds. Values only: no search and no files."""

from core.model.course import TREATED_COLOR, course_doses
from core.model.lesions import MIN_LESION_CC, is_one_tumour, lesions_of, specks_of, treated_cc, without_specks
from core.model.plan import DoseStep, ListedShot, PlanProgress, PlanProgressCallback, Step, half_maximum_gy
from core.model.problem import DEFAULT_PRESCRIPTION_GY, MAX_MARGIN_MM
from core.model.protocol import Protocol, ball_diameter_mm
from core.model.settings import (
    DEFAULT_MAX_SHOTS,
    MAX_BEAM_ON_WEIGHT,
    MAX_FRACTIONS,
    MAX_SETUP_ERROR_MM,
    SETTING_GROUPS,
    parse_sphere_set,
    sphere_set_text,
)

__all__ = [
    "DEFAULT_MAX_SHOTS",
    "DEFAULT_PRESCRIPTION_GY",
    "MAX_BEAM_ON_WEIGHT",
    "MAX_FRACTIONS",
    "MAX_MARGIN_MM",
    "MAX_SETUP_ERROR_MM",
    "MIN_LESION_CC",
    "SETTING_GROUPS",
    "TREATED_COLOR",
    "DoseStep",
    "ListedShot",
    "PlanProgress",
    "PlanProgressCallback",
    "Protocol",
    "Step",
    "ball_diameter_mm",
    "course_doses",
    "half_maximum_gy",
    "is_one_tumour",
    "lesions_of",
    "parse_sphere_set",
    "specks_of",
    "sphere_set_text",
    "treated_cc",
    "without_specks",
]
