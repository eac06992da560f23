"""The Python API. The window and the command line are built on these same functions."""

from core import moved
from core.case.new_lesion import outline_lesion
from core.case.outlining import outline_anatomy
from core.case.protocol import find_protocol
from core.case.request import problem_for
from core.case.snapshot import Case
from core.casefile.writer import save_case
from core.cohort.batch import run_batch
from core.cohort.job import Job
from core.demo.phantom import write_demo
from core.dose.machine import built_in_machine, load_machine
from core.dose.shot import Shot
from core.errors import Cancelled, InputError
from core.export import export_figures, export_nifti, export_plan
from core.imaging.frame import Frame
from core.imaging.localiser import find_frame
from core.judging.judge import judge
from core.judging.matching import matching_plan
from core.model.options import Effort, Method
from core.model.plan import Plan, PlanRecord
from core.model.problem import Avoid, Problem, Target, VolumeLimit
from core.opening import open_case
from core.packing.spheres import PackingWeights
from core.planning.adjusting import at_maximum
from core.planning.effect import bed_of
from core.planning.finishing import evaluate
from core.planning.making import make_alternatives, make_plan, refine_plan, replan_target
from core.structures.structure import Structure

__all__ = [
    "Avoid",
    "Cancelled",
    "Case",
    "Effort",
    "Frame",
    "InputError",
    "Job",
    "Method",
    "PackingWeights",
    "Plan",
    "PlanRecord",
    "Problem",
    "Shot",
    "Structure",
    "Target",
    "VolumeLimit",
    "at_maximum",
    "bed_of",
    "built_in_machine",
    "evaluate",
    "export_figures",
    "export_nifti",
    "export_plan",
    "find_frame",
    "find_protocol",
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
    "write_demo",
]

moved.keep_importable()
__getattr__ = moved.module_by_old_name
