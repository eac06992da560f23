"""The Python API. The window and the command line are built on these same functions."""

from core.case import Case
from core.demo.phantom import write_demo
from core.dicom.load import open_case
from core.dose.shot import Shot
from core.errors import Cancelled, InputError
from core.export import export_plan
from core.options import Method
from core.packing.spheres import PackingWeights
from core.plan import Plan
from core.planning import make_plan
from core.problem import Avoid, Problem, Target
from core.structures.structure import Structure

__all__ = [
    "Avoid",
    "Cancelled",
    "Case",
    "InputError",
    "Method",
    "PackingWeights",
    "Plan",
    "Problem",
    "Shot",
    "Structure",
    "Target",
    "export_plan",
    "make_plan",
    "open_case",
    "write_demo",
]
