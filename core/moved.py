"""Modules that a released program may import from where they were then."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_NAMES = {
    "core.adjusting": "core.planning.hand_edits",
    "core.assessment": "core.planning.assessment",
    "core.case.new_lesion": "core.autocontour.lesion",
    "core.case.outlining": "core.autocontour.brain",
    "core.case.protocol": "core.prescription.protocol_files",
    "core.cohort.job": "core.pipeline",
    "core.data_files": "core.support.toml_files",
    "core.delivery": "core.planning.delivery",
    "core.dose_planning": "core.planning.dose_method",
    "core.editor": "core.case.editor",
    "core.evaluation": "core.metrics",
    "core.files": "core.support.files",
    "core.image": "core.imaging.image",
    "core.jit": "core.support.kernels",
    "core.judging": "core.importing.plans",
    "core.judging.judge": "core.importing.plans.evaluation",
    "core.judging.matching": "core.planning.matching_plan",
    "core.model.options": "core.model.settings",
    "core.model.prescription": "core.prescription.prescription",
    "core.opening": "core.importing.cases",
    "core.options": "core.model.settings",
    "core.palette": "core.display.palette",
    "core.plan": "core.model.plan",
    "core.planning.adjusting": "core.planning.hand_edits",
    "core.planning.effect": "core.planning.biological_dose",
    "core.planning.finishing": "core.planning.results",
    "core.planning.making": "core.planning.planner",
    "core.problem": "core.model.problem",
    "core.protocol": "core.prescription.protocol_files",
    "core.registration": "core.imaging.registration",
    "core.sections": "core.display.sections",
    "core.warmup": "core.planning.warmup",
    "core.work": "core.support.work",
}


class _Redirect:
    """Finds and loads an old name, on first use, as the very module that has the new one."""

    def find_spec(
        self, name: str, _path: Sequence[str] | None = None, _target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = importlib.import_module(_new_name(placeholder.__name__))


def _new_name(name: str) -> str:
    """Return where a module is now; empty if it has not moved. The modules of a package move with it."""
    package, _, module = name.rpartition(".")
    if name not in NEW_NAMES and package == "core.evaluation":
        return f"{NEW_NAMES[package]}.{module}"
    return NEW_NAMES.get(name, "")


def keep_importable() -> None:
    sys.meta_path.insert(0, _Redirect())  # first, or a module in a moved package would be loaded twice


def module_by_old_name(attribute: str) -> ModuleType:
    """Return a moved module for `core.problem` and the like, after a plain `import core`."""
    if f"core.{attribute}" not in NEW_NAMES:
        raise AttributeError(f"module 'core' has no attribute '{attribute}'")
    return importlib.import_module(f"core.{attribute}")
