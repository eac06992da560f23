"""The structures that a protocol needs, and which of them a case has."""

from collections.abc import Sequence
from typing import NamedTuple

from core.model.protocol import Protocol
from core.prescription.protocol_limits import match_length
from core.structures.organs import names_brain_or_body
from core.structures.structure import Role, Structure

_WHOLE_NAMES = {"optic": "Optic pathway"}  # of limits that are written with a part of a name


class Need(NamedTuple):
    """A structure to outline, with a name that the protocol knows it by, and any that the case has for it."""

    name: str
    role: Role
    structure: Structure | None

    @property
    def is_met(self) -> bool:
        return self.structure is not None and not self.structure.is_empty


def needs_of(protocol: Protocol, structures: Sequence[Structure]) -> list[Need]:
    """Return a target, and then an organ for each of the protocol's limits."""

    def best(candidates: list[Structure]) -> Structure | None:
        return min(candidates, key=lambda each: each.is_empty, default=None)

    needs = {"Target": Need("Target", Role.TARGET, best([s for s in structures if s.role is Role.TARGET]))}
    for limit in protocol.limits:
        first = limit.names[0].strip()
        name = first[:1].upper() + first[1:]
        if not limit.whole_name:
            name = _WHOLE_NAMES.get(first, name)
        named = [each for each in structures if each.role is not Role.TARGET and match_length(limit, each)]
        needs.setdefault(
            name, Need(name, Role.OTHER if names_brain_or_body(name) else Role.CRITICAL, best(named))
        )
    return list(needs.values())
