"""Modules that an earlier release had directly under `core`. Programs may still import them from there."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_NAMES = {
    "core.adjusting": "core.planning.adjusting",
    "core.assessment": "core.planning.assessment",
    "core.data_files": "core.support.toml_files",
    "core.delivery": "core.planning.delivery",
    "core.dose_planning": "core.planning.dose_method",
    "core.editor": "core.case.editor",
    "core.files": "core.support.files",
    "core.image": "core.imaging.image",
    "core.jit": "core.support.kernels",
    "core.options": "core.model.options",
    "core.palette": "core.display.palette",
    "core.plan": "core.model.plan",
    "core.prescription": "core.model.prescription",
    "core.problem": "core.model.problem",
    "core.protocol": "core.case.protocol",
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
        return ModuleSpec(name, self) if name in NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = importlib.import_module(NEW_NAMES[placeholder.__name__])


def keep_importable() -> None:
    sys.meta_path.append(_Redirect())


def module_by_old_name(attribute: str) -> ModuleType:
    """For `core.problem` after a plain `import core`."""
    if f"core.{attribute}" not in NEW_NAMES:
        raise AttributeError(f"module 'core' has no attribute '{attribute}'")
    return importlib.import_module(f"core.{attribute}")
