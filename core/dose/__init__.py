"""The physics: machines, beams, the skin, and the dose that given shots deliver."""

from core.dose.bed import bed_note
from core.dose.dose_grid import Dose
from core.dose.machine import BUILT_IN_UNITS, Machine
from core.dose.shot import BLOCKED, GAMMA_ANGLES_DEG, MAX_TIME_MIN, MIN_TIME_MIN, NEUTRAL_GAMMA_DEG
from core.dose.skin import Skin
from core.dose.skin_finder import find_skin
from core.dose.summed import NOMINAL_ALPHA_BETA_GY, CourseDose, SummedDose, eqd2_gy

__all__ = [
    "BLOCKED",
    "BUILT_IN_UNITS",
    "GAMMA_ANGLES_DEG",
    "MAX_TIME_MIN",
    "MIN_TIME_MIN",
    "NEUTRAL_GAMMA_DEG",
    "NOMINAL_ALPHA_BETA_GY",
    "CourseDose",
    "Dose",
    "Machine",
    "Skin",
    "SummedDose",
    "bed_note",
    "eqd2_gy",
    "find_skin",
]
