"""From a problem to a finished plan: the order of searches, deliverable shots, final dose, hand edits."""

from core.planning.assessment import engine_for
from core.planning.biological_dose import is_bed_known
from core.planning.checks import SETUP_HEADINGS, SetupError, check_focus
from core.planning.dose_notices import COLD_SPOT_PERCENT
from core.planning.estimates import Estimate, LiveDose
from core.planning.hand_edits import at_isodose, rebased, with_shots
from core.planning.irradiated_volumes import (
    IrradiatedVolumes,
    are_irradiated_volumes_known,
    irradiated_volumes,
)
from core.planning.matching_plan import matching_problem
from core.planning.planner import make_plan, refine_plan
from core.planning.results import evaluate
from core.planning.summed_doses import SUM_CAVEATS, SummedDoses, summed_regions
from core.planning.warmup import WarmUp

__all__ = [
    "COLD_SPOT_PERCENT",
    "SETUP_HEADINGS",
    "SUM_CAVEATS",
    "Estimate",
    "IrradiatedVolumes",
    "LiveDose",
    "SetupError",
    "SummedDoses",
    "WarmUp",
    "are_irradiated_volumes_known",
    "at_isodose",
    "check_focus",
    "engine_for",
    "evaluate",
    "irradiated_volumes",
    "is_bed_known",
    "make_plan",
    "matching_problem",
    "rebased",
    "refine_plan",
    "summed_regions",
    "with_shots",
]
