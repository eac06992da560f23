"""A case as other programs need it: with each target's margin as a structure."""

from dataclasses import replace

from core.case.snapshot import Case
from core.model.problem import Problem
from core.structures.structure import MAX_NAME_LENGTH, ImportedRoi, Role, unused_name

OUTLINE_UID_ENDING = "-outline"
_NAME_ENDING = " GTV"


def with_margins_as_structures(case: Case, problem: Problem) -> Case:
    """Return the case with each grown target as a PTV under the target's name, and its outline as a GTV.

    The GTV has the role other, which an export keeps, so that it is not treated a second time.
    """
    for target in (each for each in problem.targets if each.without_margin):
        drawn = case.find(target.structure.uid) or target.outline
        source = drawn.imported or ImportedRoi()
        planned = replace(
            drawn,
            region=target.structure.region,
            imported=ImportedRoi(number=source.number, interpreted_type="PTV"),
        )
        name = drawn.name[: MAX_NAME_LENGTH - len(_NAME_ENDING)] + _NAME_ENDING
        outline = replace(
            drawn,
            uid=drawn.uid + OUTLINE_UID_ENDING,
            name=unused_name(name, [each.name for each in case.structures]),
            role=Role.OTHER,
            imported=replace(source, number=None, interpreted_type="GTV"),
        )
        case = replace(case, structures=(*case.with_structure(planned).structures, outline))
    return case
