import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from core.display import apart_from_plans
from core.display.palette import HALF_PRESCRIPTION, OTHER_ISODOSES, PRESCRIPTION, UNDER_DOSED
from core.structures.colors import SHOT_COLORS
from core.structures.structure import Role, unused_color
from tests.support import shapes

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [(0.152, 1.053, -0.205), (0.115, 0.786, 0.099), (-0.004, -0.048, 1.052)],
    "deuteranopia": [(0.367, 0.861, -0.228), (0.280, 0.673, 0.047), (-0.012, 0.043, 0.969)],
}
ISODOSES = [PRESCRIPTION, HALF_PRESCRIPTION, *OTHER_ISODOSES[:3]]


def family(role, count):
    colors = []
    for _ in range(count):
        colors.append(unused_color(role, colors))
    return colors


def as_seen(colors, vision):
    """CIE L*a*b*, in which a distance of 2 is just noticed."""
    linear = ((np.divide(colors, 255) ** 2.2) @ np.transpose(VISIONS[vision])).clip(0, 1)
    to_xyz = np.array([(0.434, 0.376, 0.190), (0.213, 0.715, 0.072), (0.018, 0.109, 0.873)])
    x, y, z = np.cbrt(linear @ to_xyz.T).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISIONS)
def test_targets_shots_and_isodoses_are_told_apart(vision):
    families = family(Role.TARGET, 40), list(SHOT_COLORS.values()), ISODOSES
    for first, second in itertools.combinations(families, 2):
        assert cdist(as_seen(first, vision), as_seen(second, vision)).min() > 10
    assert pdist(as_seen(families[1], vision)).min() > 10


def test_nothing_else_has_the_colour_of_uncovered_target():
    others = [*family(Role.TARGET, 40), *family(Role.CRITICAL, 12), *SHOT_COLORS.values(), *ISODOSES]
    assert cdist(as_seen([UNDER_DOSED], "normal"), as_seen(others, "normal")).min() > 25


def test_a_files_colour_is_kept_unless_it_would_pass_for_part_of_a_plan():
    organ = shapes.structure(shapes.ball((0, 0, 0), 2, 1.0), "Cochlea", Role.CRITICAL)
    kept = [(230, 60, 60), (0, 255, 0), *family(Role.TARGET, 4), *family(Role.CRITICAL, 4)]
    confused = [(70, 150, 255), (255, 255, 0), (255, 0, 255)]
    colors = [each.color for each in apart_from_plans([replace(organ, color=c) for c in kept + confused])]
    assert colors[: len(kept)] == kept
    assert len(set(colors) - {*kept, *confused}) == len(confused)
