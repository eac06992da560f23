"""Which of a protocol's limits apply to a structure."""

import re

from core.dose.summed import NOMINAL_ALPHA_BETA_GY
from core.model.course import SummedLimit
from core.model.problem import Avoid, VolumeLimit
from core.model.protocol import NamedLimit, Protocol
from core.structures.organs import names_brain_or_body, organ_named
from core.structures.structure import Role, Structure


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def surrounds_targets(structure: Structure) -> bool:
    """Return whether it is the brain or the body, whose maximum is the targets' own."""
    is_named = names_brain_or_body(structure.name) or structure.interpreted_type == "EXTERNAL"
    return is_named and structure.role is not Role.CRITICAL


def match_length(limit: NamedLimit, structure: Structure, *, whole: bool = False) -> int:
    """Return the length of the longest of the limit's names that fits the structure; 0 if none does."""
    whole = whole or limit.whole_name or surrounds_targets(structure)
    own, organ = plain_name(structure.name), organ_named(structure.name)

    def fits(name: str) -> bool:
        if organ and (named := organ_named(name)) and named.kind == organ.kind:
            return named.side == organ.side or not (named.side or limit.whole_name)
        return plain_name(name) == own if whole else plain_name(name) in own

    return max((len(plain_name(name)) for name in limit.names if fits(name)), default=0)


def protocol_limits(protocol: Protocol, structure: Structure) -> Avoid | None:
    """Return the protocol's limits on a structure, whatever its role; None if it has none.

    Where several entries give a limit of one kind, the longest name decides, and then the stricter limit.
    The brain and the body take only limits on volumes.
    """
    matches = [(match_length(limit, structure), limit) for limit in protocol.limits]
    bounds: dict[str | float, tuple[int, float]] = {}
    for length, limit in matches:
        stated: dict[str | float, float | None] = {each.gy: each.cc for each in limit.volumes}
        if not surrounds_targets(structure):
            stated |= {"max": limit.max_gy, "mean": limit.mean_gy, "eqd2": limit.eqd2_gy}
        for kind, bound in stated.items():
            if length and bound is not None:
                bounds[kind] = min((-length, bound), bounds.get(kind, (0, bound)))
    is_named = any(length for length, _ in matches) and not surrounds_targets(structure)
    if not bounds and not is_named:
        return None
    chosen = {kind: bound for kind, (_, bound) in bounds.items()}
    for length, limit in matches:
        if limit.alpha_beta_gy and bounds.get("eqd2") == (-length, limit.eqd2_gy):
            chosen["ab"] = limit.alpha_beta_gy
    return avoid_with(structure, chosen)


def avoid_with(structure: Structure, bounds: dict[str | float, float]) -> Avoid:
    """Return limits from their kinds.

    "max", "mean" and "eqd2" give Gy, and "ab" is the alpha/beta of the last. A dose gives the cc that may
    get it.
    """
    volumes = tuple(VolumeLimit(gy=gy, cc=cc) for gy, cc in bounds.items() if not isinstance(gy, str))
    summed = (
        SummedLimit(bounds["eqd2"], bounds.get("ab", NOMINAL_ALPHA_BETA_GY)) if "eqd2" in bounds else None
    )
    return Avoid(
        structure,
        max_gy=bounds.get("max"),
        mean_gy=bounds.get("mean"),
        volume_limits=volumes,
        summed_limit=summed,
    )
