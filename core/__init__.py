"""The Python API. The window and the command line are built on these same functions."""

from core import moved, released
from core.autocontour.brain import outline_anatomy
from core.autocontour.candidates import find_lesions
from core.autocontour.lesion import outline_lesion
from core.case.measurement import Measurement
from core.case.request import problem_for
from core.case.snapshot import Case
from core.casefile.writer import save_case
from core.cohort.batch import run_batch
from core.commissioning.machine_file import commission
from core.demo.phantom import write_demo
from core.dose.machine import built_in_machine, load_machine
from core.dose.shot import Shot
from core.errors import Cancelled, InputError
from core.export import export_figures, export_nifti, export_plan
from core.history.earlier import with_earlier
from core.history.export import export_follow_up
from core.history.record import FollowUp, follow_up
from core.imaging.frame import Frame
from core.imaging.localiser import find_frame
from core.importing.cases import open_case
from core.importing.plans.evaluation import judge
from core.model.course import EarlierCourse, SummedLimit
from core.model.plan import Lock, Plan, PlanRecord
from core.model.problem import Avoid, Problem, Target, VolumeLimit
from core.model.settings import DeliverySettings, Effort, GoalSettings, Method, SearchSettings
from core.notices import Notice
from core.packing.spheres import PackingWeights
from core.pipeline import Job
from core.planning.biological_dose import bed_of
from core.planning.checks import check_dose, setup_error_of
from core.planning.hand_edits import at_maximum
from core.planning.matching_plan import matching_plan
from core.planning.planner import make_alternatives, make_plan, refine_plan, replan_target
from core.planning.results import evaluate
from core.planning.summed_doses import summed_doses
from core.prescription.protocol_files import find_protocol
from core.structures.agreement import compare_outlines
from core.structures.structure import Structure

__all__ = [
    "Avoid",
    "Cancelled",
    "Case",
    "DeliverySettings",
    "EarlierCourse",
    "Effort",
    "FollowUp",
    "Frame",
    "GoalSettings",
    "InputError",
    "Job",
    "Lock",
    "Measurement",
    "Method",
    "Notice",
    "PackingWeights",
    "Plan",
    "PlanRecord",
    "Problem",
    "SearchSettings",
    "Shot",
    "Structure",
    "SummedLimit",
    "Target",
    "VolumeLimit",
    "at_maximum",
    "bed_of",
    "built_in_machine",
    "check_dose",
    "commission",
    "compare_outlines",
    "evaluate",
    "export_figures",
    "export_follow_up",
    "export_nifti",
    "export_plan",
    "find_frame",
    "find_lesions",
    "find_protocol",
    "follow_up",
    "judge",
    "load_machine",
    "make_alternatives",
    "make_plan",
    "matching_plan",
    "open_case",
    "outline_anatomy",
    "outline_lesion",
    "problem_for",
    "refine_plan",
    "replan_target",
    "run_batch",
    "save_case",
    "setup_error_of",
    "summed_doses",
    "with_earlier",
    "write_demo",
]

released.keep_working()
moved.keep_importable()
__getattr__ = moved.module_by_old_name
