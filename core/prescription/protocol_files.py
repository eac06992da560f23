"""Finding, reading and saving protocols' files."""

import hashlib
import itertools
import os
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import tomli_w

from core.errors import InputError
from core.model.protocol import MaximumVolume, NamedLimit, Protocol, SizedDose
from core.prescription.prescription import Prescription
from core.prescription.protocol_limits import plain_name
from core.structures.structure import Role, Structure
from core.support.files import replacing
from core.support.system import user_folder
from core.support.toml_files import read_model


def protocol_folder() -> Path:
    return user_folder("config") / "protocols"


def load_protocol(path: Path) -> Protocol:
    return read_model(Protocol, path, "protocol")


def all_protocols() -> tuple[list[Protocol], list[str]]:
    """Return the built-in protocols and then the user's, and why any file could not be read."""
    protocols, problems = list(_built_in().values()), []
    for path in sorted(protocol_folder().glob("*.toml")):
        try:
            protocols.append(load_protocol(path))
        except InputError as error:
            problems.append(str(error))
    return protocols, problems


def find_protocol(name_or_path: str | os.PathLike[str]) -> Protocol:
    """Return a protocol.

    Args:
        name_or_path: A built-in protocol's name or file stem, a file's path, or the name of a saved protocol.
            They are tried in that order.

    Raises:
        InputError: There is no such protocol, or its file is not valid.
    """
    wanted, built_in = plain_name(os.fspath(name_or_path)), _built_in()
    for stem, protocol in built_in.items():
        if wanted in (plain_name(stem), plain_name(protocol.name)):
            return protocol
    if os.path.isfile(name_or_path):  # noqa: PTH113  (it is False for a name that is no valid path)
        return load_protocol(Path(name_or_path))
    protocols, problems = all_protocols()
    for protocol in protocols:
        if wanted == plain_name(protocol.name):
            return protocol
    names = ", ".join([*built_in, *(protocol.name for protocol in protocols[len(built_in) :])])
    missing = f'There is no protocol or file named "{name_or_path}". The protocols are: {names}.'
    raise InputError(" ".join([missing, *problems]))


def protocol_from(name: str, prescription: Prescription, structures: Sequence[Structure]) -> Protocol:
    """Return a protocol with a prescription's values. Targets with different doses become steps by size."""
    targets = [each for each in structures if each.role is Role.TARGET and prescription.aim(each).included]
    if not name.strip() or not targets:
        raise InputError("A protocol needs a name, and a target to take its dose from.")
    size = prescription.protocol.size if prescription.protocol else "volume"
    sizing = Protocol(format=1, name=name.strip(), dose_gy=1, size=size)
    doses = sorted((sizing.size_mm(target.region), prescription.aim(target).dose_gy) for target in targets)
    steps = [(a, b) for a, b in itertools.pairwise(doses) if a[1] != b[1]]
    if any(larger_gy > gy or larger_mm - mm < 0.1 for (mm, gy), (larger_mm, larger_gy) in steps):
        raise InputError(
            "A protocol gives doses by size, and these targets' doses do not fall as their size grows."
        )
    limits = (_named_limit(prescription, each) for each in structures if each.role is not Role.TARGET)
    return Protocol(
        format=1,
        name=sizing.name,
        dose_gy=doses[-1][1],
        fractions=prescription.delivery.fractions,
        size=size,
        smaller_targets=tuple(
            SizedDose(up_to_mm=round((mm + larger_mm) / 2, 2), dose_gy=gy)
            for (mm, gy), (larger_mm, _) in steps
        ),
        coverage_percent=prescription.goals.coverage_percent,
        least_dose_percent=prescription.goals.min_dose_percent,
        limits=tuple(filter(None, limits)),
    )


def save_protocol(protocol: Protocol) -> Path:
    """Write a protocol into the user's folder, in place of any of the same name, and return its path."""
    stem = re.sub(r"\W+", "-", protocol.name, flags=re.ASCII).strip("-").lower()[:40] or "protocol"
    path = protocol_folder() / f"{stem}-{hashlib.sha256(protocol.name.encode()).hexdigest()[:6]}.toml"
    with replacing(path) as draft:
        draft.write_text(tomli_w.dumps(protocol.model_dump(exclude_defaults=True)), "utf-8")
    return path


def _built_in() -> dict[str, Protocol]:
    with resources.as_file(resources.files("resources") / "protocols") as folder:
        return {path.stem: load_protocol(path) for path in sorted(folder.glob("*.toml"))}


def _named_limit(prescription: Prescription, structure: Structure) -> NamedLimit | None:
    aim, names = prescription.aim(structure), (structure.name,)
    volumes = tuple(MaximumVolume(gy=each.gy, cc=each.cc) for each in aim.volume_limits)
    if aim.has_limits and prescription.takes_dose_limits(structure):
        summed = vars(aim.summed_limit) if aim.summed_limit else {}
        return NamedLimit(names=names, max_gy=aim.max_gy, mean_gy=aim.mean_gy, volumes=volumes, **summed)
    return NamedLimit(names=names, whole_name=True, volumes=volumes) if volumes else None
