"""Named starting values for dose and limits, as TOML files."""

import hashlib
import itertools
import math
import operator
import os
import re
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
import tomli_w
from pydantic import Field

from core.case.snapshot import Case
from core.errors import InputError
from core.model.options import MAX_FRACTIONS
from core.model.prescription import Aim, Prescription
from core.model.problem import Avoid, VolumeLimit
from core.structures.structure import Role, Structure
from core.support.files import replacing
from core.support.toml_files import StrictModel, read_model

Gray = Annotated[float, Field(ge=0.1, le=200)]


class SizedDose(StrictModel):
    """For a target up to this diameter, taken as that of a ball of its volume."""

    up_to_mm: Annotated[float, Field(gt=0)]
    dose_gy: Gray


class MostVolume(StrictModel):
    """At most `cc` may get `gy` or more."""

    gy: Gray
    cc: Annotated[float, Field(ge=0.001, le=5000)]


class NamedLimit(StrictModel):
    """For each structure whose name holds one of these, without regard to case or spaces."""

    names: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    whole_name: bool = False  # the name must be one of these, so that "brain" is not the brainstem
    max_gy: Gray | None = None
    mean_gy: Gray | None = None
    volumes: tuple[MostVolume, ...] = ()

    def match_length(self, name: str, *, whole: bool = False) -> int:
        matches = operator.eq if whole or self.whole_name else operator.contains
        return max((len(_plain(e)) for e in self.names if matches(_plain(name), _plain(e))), default=0)


class Protocol(StrictModel):
    format: Literal[1]
    name: Annotated[str, Field(min_length=1)]
    dose_gy: Gray
    fractions: Annotated[int, Field(ge=1, le=MAX_FRACTIONS)] = 1  # its doses and limits are totals over these
    smaller_targets: tuple[SizedDose, ...] = ()
    coverage_percent: Annotated[float, Field(ge=50, le=100)] | None = None
    least_dose_percent: Annotated[float, Field(ge=30, le=100)] | None = None
    limits: tuple[NamedLimit, ...] = ()

    @classmethod
    def from_case(cls, name: str, case: Case) -> Self:
        """Targets with different doses become steps by size."""
        prescription = case.prescription
        targets = [t for t in case.with_role(Role.TARGET) if prescription.aim(t).included]
        if not name.strip() or not targets:
            raise InputError("A protocol needs a name, and a target to take its dose from.")
        doses = sorted((_diameter_mm(target), prescription.aim(target).dose_gy) for target in targets)
        steps = [(a, b) for a, b in itertools.pairwise(doses) if a[1] != b[1]]
        if any(larger_gy > gy or larger_mm - mm < 0.1 for (mm, gy), (larger_mm, larger_gy) in steps):
            raise InputError(
                "A protocol gives doses by size, and these targets' doses do not fall as their size grows."
            )
        limits = (_named_limit(each, prescription.aim(each)) for each in case.structures)
        return cls(
            format=1,
            name=name.strip(),
            dose_gy=doses[-1][1],
            fractions=prescription.fractions,
            smaller_targets=tuple(
                SizedDose(up_to_mm=round((mm + larger_mm) / 2, 2), dose_gy=gy)
                for (mm, gy), (larger_mm, _) in steps
            ),
            coverage_percent=prescription.coverage_percent,
            least_dose_percent=prescription.least_dose_percent,
            limits=tuple(filter(None, limits)),
        )

    @property
    def option_values(self) -> dict[str, Any]:
        """Those that it states, and always the fractions, without which its doses mean nothing."""
        names = {"fractions", "coverage_percent", "least_dose_percent"}
        return self.model_dump(include=names, exclude_none=True)

    def dose_for(self, target: Structure) -> float:
        steps = sorted(self.smaller_targets, key=lambda step: step.up_to_mm)
        return next((step.dose_gy for step in steps if _diameter_mm(target) <= step.up_to_mm), self.dose_gy)

    def limits_for(self, structure: Structure) -> Avoid | None:
        """A structure that is not critical, such as the brain, gets only volume limits, by its whole name."""
        is_critical = structure.role is Role.CRITICAL

        def match_length(limit: NamedLimit) -> int:
            return limit.match_length(structure.name, whole=not is_critical)

        best = max(self.limits, key=match_length, default=None)
        if structure.role is Role.TARGET or best is None or not match_length(best):
            return None
        volume_limits = tuple(VolumeLimit(gy=each.gy, cc=each.cc) for each in best.volumes)
        if is_critical:
            return Avoid(structure, max_gy=best.max_gy, mean_gy=best.mean_gy, volume_limits=volume_limits)
        return Avoid(structure, volume_limits=volume_limits) if volume_limits else None

    def applied_to(self, case: Case) -> Prescription:
        """What the protocol does not state is kept, as are the limits on structures that it does not name."""
        prescription = replace(case.prescription, **self.option_values)
        for target in case.with_role(Role.TARGET):
            prescription = prescription.with_aim(target, dose_gy=self.dose_for(target))
        for avoid in filter(None, map(self.limits_for, case.structures)):
            prescription = prescription.with_aim(
                avoid.structure, max_gy=avoid.max_gy, mean_gy=avoid.mean_gy, volume_limits=avoid.volume_limits
            )
        return prescription


def protocol_folder() -> Path:
    return Path(platformdirs.user_config_dir("shotplan")) / "protocols"


def load_protocol(path: Path) -> Protocol:
    return read_model(Protocol, path, "protocol")


def all_protocols() -> tuple[list[Protocol], list[str]]:
    """The built-in ones and then the user's, and why any of the user's files could not be read."""
    protocols, problems = list(_built_in().values()), []
    for path in sorted(protocol_folder().glob("*.toml")):
        try:
            protocols.append(load_protocol(path))
        except InputError as error:
            problems.append(str(error))
    return protocols, problems


def find_protocol(name_or_path: str | os.PathLike[str]) -> Protocol:
    """A built-in one by its name or its file's stem; or else a file; or else one of the user's, by name."""
    wanted, built_in = _plain(os.fspath(name_or_path)), _built_in()
    for stem, protocol in built_in.items():
        if wanted in (_plain(stem), _plain(protocol.name)):
            return protocol
    if os.path.isfile(name_or_path):  # noqa: PTH113  (it is False for a name that is no valid path)
        return load_protocol(Path(name_or_path))
    protocols, problems = all_protocols()
    for protocol in protocols:
        if wanted == _plain(protocol.name):
            return protocol
    names = ", ".join([*built_in, *(protocol.name for protocol in protocols[len(built_in) :])])
    missing = f'There is no protocol or file named "{name_or_path}". The protocols are: {names}.'
    raise InputError(" ".join([missing, *problems]))


def save_protocol(protocol: Protocol) -> Path:
    """Into the user's folder, in place of any saved under the same name."""
    stem = re.sub(r"\W+", "-", protocol.name, flags=re.ASCII).strip("-").lower()[:40] or "protocol"
    path = protocol_folder() / f"{stem}-{hashlib.sha256(protocol.name.encode()).hexdigest()[:6]}.toml"
    with replacing(path) as draft:
        draft.write_text(tomli_w.dumps(protocol.model_dump(exclude_defaults=True)), "utf-8")
    return path


def _built_in() -> dict[str, Protocol]:
    with resources.as_file(resources.files("resources") / "protocols") as folder:
        return {path.stem: load_protocol(path) for path in sorted(folder.glob("*.toml"))}


def _diameter_mm(target: Structure) -> float:
    """A target in several pieces has one dose, and its largest lesion is the one that bounds it."""
    pieces = () if target.is_empty else target.region.pieces()
    return ball_diameter_mm(max((piece.volume_mm3 for piece in pieces), default=0.0))


def ball_diameter_mm(volume_mm3: float) -> float:
    return math.cbrt(6 * volume_mm3 / math.pi)


def _named_limit(structure: Structure, aim: Aim) -> NamedLimit | None:
    volumes = tuple(MostVolume(gy=each.gy, cc=each.cc) for each in aim.volume_limits)
    if structure.role is Role.CRITICAL and (aim.max_gy or aim.mean_gy or volumes):
        return NamedLimit(names=(structure.name,), max_gy=aim.max_gy, mean_gy=aim.mean_gy, volumes=volumes)
    if structure.role is Role.OTHER and volumes:
        return NamedLimit(names=(structure.name,), whole_name=True, volumes=volumes)
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()
