"""Making a target of each separate piece of a structure."""

from collections.abc import Sequence
from dataclasses import replace

from core.errors import InputError
from core.model.lesions import specks_of
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_color, unused_name


def lesion_structures(whole: Structure, others: Sequence[Structure]) -> list[Structure]:
    """Return a target for each piece, numbered from the largest down. Specks are dropped."""
    specks = set(map(id, specks_of(whole)))
    pieces = [piece for piece in whole.region.pieces() if id(piece) not in specks]
    if len(pieces) < 2:
        but = f", but for {len(specks)} too small to be a target" if specks else ""
        raise InputError(f'"{whole.name}" has no separate pieces to split it into{but}.')
    parts: list[Structure] = []
    for number, piece in enumerate(sorted(pieces, key=lambda piece: -piece.volume_mm3), 1):
        existing, ending = [*others, *parts], f" {number}"
        name = whole.name[: MAX_NAME_LENGTH - len(ending)] + ending
        parts.append(
            Structure(
                name=unused_name(name, [each.name for each in existing]),
                role=Role.TARGET,
                region=piece,
                color=unused_color(Role.TARGET, [each.color for each in existing]),
                imported=whole.imported and replace(whole.imported, number=None),
            )
        )
    return parts
