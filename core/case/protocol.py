"""Named starting values for dose and limits, as TOML files."""

import hashlib
import re
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal, Self

import platformdirs
import tomli_w
from pydantic import Field

from core.case.snapshot import Case
from core.errors import InputError
from core.model.prescription import Prescription
from core.structures.structure import Role
from core.support.files import replacing
from core.support.toml_files import StrictModel, read_model

Gray = Annotated[float, Field(ge=0.1, le=200)]


class SizedDose(StrictModel):
    """For a target up to this diameter, taken as that of a ball of its volume."""

    up_to_mm: Annotated[float, Field(gt=0)]
    dose_gy: Gray


class NamedLimit(StrictModel):
    """For each critical structure whose name holds one of these, without regard to case or spaces."""

    names: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    max_gy: Gray | None = None
    mean_gy: Gray | None = None

    def match_length(self, name: str) -> int:
        return max((len(_plain(each)) for each in self.names if _plain(each) in _plain(name)), default=0)


class Protocol(StrictModel):
    format: Literal[1]
    name: Annotated[str, Field(min_length=1)]
    dose_gy: Gray
    smaller_targets: tuple[SizedDose, ...] = ()
    coverage_percent: Annotated[float, Field(ge=50, le=100)] | None = None
    limits: tuple[NamedLimit, ...] = ()

    @classmethod
    def from_case(cls, name: str, case: Case) -> Self:
        prescription, targets = case.prescription, case.with_role(Role.TARGET)
        if not name.strip() or not targets:
            raise InputError("A protocol needs a name, and a target to take its dose from.")
        aims = [(structure.name, prescription.aim(structure)) for structure in case.with_role(Role.CRITICAL)]
        return cls(
            format=1,
            name=name.strip(),
            dose_gy=prescription.aim(targets[0]).dose_gy,
            coverage_percent=prescription.coverage_percent,
            limits=tuple(
                NamedLimit(names=(each,), max_gy=aim.max_gy, mean_gy=aim.mean_gy)
                for each, aim in aims
                if aim.max_gy or aim.mean_gy
            ),
        )

    def applied_to(self, case: Case) -> Prescription:
        """Limits on structures that the protocol does not name are kept."""
        prescription = replace(case.prescription, coverage_percent=self.coverage_percent)
        for target in case.with_role(Role.TARGET):
            diameter_mm = 1.2407 * target.region.volume_mm3 ** (1 / 3)
            steps = sorted(self.smaller_targets, key=lambda step: step.up_to_mm)
            dose_gy = next((step.dose_gy for step in steps if diameter_mm <= step.up_to_mm), self.dose_gy)
            prescription = prescription.with_aim(target, dose_gy=dose_gy)
        for structure in case.with_role(Role.CRITICAL):
            best = max(self.limits, key=lambda limit: limit.match_length(structure.name), default=None)
            if best and best.match_length(structure.name):
                prescription = prescription.with_aim(structure, max_gy=best.max_gy, mean_gy=best.mean_gy)
        return prescription


def protocol_folder() -> Path:
    return Path(platformdirs.user_config_dir("shotplan")) / "protocols"


def load_protocol(path: Path) -> Protocol:
    return read_model(Protocol, path, "protocol")


def all_protocols() -> tuple[list[Protocol], list[str]]:
    """The built-in ones and then the user's, and why any of the user's files could not be read."""
    with resources.as_file(resources.files("resources") / "protocols") as built_in:
        protocols = [load_protocol(path) for path in sorted(built_in.glob("*.toml"))]
    problems = []
    for path in sorted(protocol_folder().glob("*.toml")):
        try:
            protocols.append(load_protocol(path))
        except InputError as error:
            problems.append(str(error))
    return protocols, problems


def save_protocol(protocol: Protocol) -> Path:
    """Into the user's folder, in place of any saved under the same name."""
    stem = re.sub(r"\W+", "-", protocol.name, flags=re.ASCII).strip("-").lower()[:40] or "protocol"
    path = protocol_folder() / f"{stem}-{hashlib.sha256(protocol.name.encode()).hexdigest()[:6]}.toml"
    with replacing(path) as draft:
        draft.write_text(tomli_w.dumps(protocol.model_dump(exclude_none=True)), "utf-8")
    return path


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()
