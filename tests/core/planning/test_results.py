import re
from dataclasses import astuple, replace

import numpy as np
import pytest

import core
from core.dose.dose_grid import Dose
from core.dose.skin import skin_from_outline
from core.geometry import Grid
from core.model.lesions import treated_cc
from core.notices import Code
from core.planning.assessment import engine_for
from core.planning.penalties import TimePenalty
from core.planning.results import evaluate
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from tests.support import shapes

SMALL = shapes.target(shapes.ball((0.3, 0, 0), 2), "Small", 20)
SHOT = core.Shot((0, 0, 0.4), 4, 10.0)


def plan_of(targets, shots=(), dose=None, **options):
    problem = core.Problem(targets=targets, **options)
    return evaluate(core.PlanRecord(problem=problem, shots=tuple(shots), imported_dose=dose))


def balls(*centers_and_radii):
    return ContourStack.from_rings(
        [ring for center, r in centers_and_radii for ring in shapes.ellipsoid_rings(center, [r] * 3, 0.25)]
    )


def test_a_distant_target_changes_no_figure():
    far = shapes.target(shapes.ball((70, 90, 60), 12, 1.0), "Far")
    alone, both = plan_of([SMALL], [SHOT]), plan_of([far, SMALL], [SHOT])
    assert 0.3 < alone.indices[0].coverage < 0.9
    assert astuple(both.indices[1]) == astuple(alone.indices[0])
    assert (both.shots_of("Small"), both.beam_on_min_of("Small"), both.beam_on_min_of("Far")) == (
        (SHOT,),
        10,
        0,
    )
    assert both.dose.grid.holds(np.array(far.structure.region.bounds_mm)).all()


def test_an_untreated_lesion_is_a_goal_of_its_own_and_a_speck_a_warning():
    region = balls(((0, 0, 0), 7), ((40, 0, 0), 2), ((0, 9, 0), 0.5))
    plan = plan_of([shapes.target(region)], [core.Shot((0, 0, 0), 18, 6.0)])
    assert plan.indices[0].coverage > 0.95
    assert [goal.met for goal in plan.goals[:2]] == [True, False]
    assert plan.goals[1].measure == "lesion 2 (40.0, 0.0, 0.0) covered by 13 Gy"
    assert plan.indices[0].d99_9_percent == plan.lesion_indices[1].d99_9_percent < 10
    gy = engine_for(plan.problem)[0].dose_at(plan.shots, np.array([(0, 9.0, 0)]))[0]
    (said,) = re.findall(r"at \(0.0, 9.0, 0.0\), which gets (\S+) Gy", " ".join(plan.warnings))
    assert float(said) == pytest.approx(gy, abs=0.15)


def test_a_cold_spot_is_placed_and_the_limit_beside_it_named():
    target = shapes.target(shapes.ellipsoid((0, 0, 0), (8, 3, 3), 0.25))
    avoid = [
        shapes.avoid(shapes.ball((11, 0, 0), 2), "Cochlea", mean_gy=4),
        shapes.avoid(shapes.ball((-30, 0, 0), 2), "Lens", max_gy=4),
    ]
    shots = [core.Shot((-2, 0, 0), 8, 9.0)]
    plan = plan_of([target], shots, avoid=avoid, least_dose_percent=80, max_time_min=8.5)
    (warning,) = (each for each in plan.warnings if "cold spot" in each)
    assert "at (8.0, " in warning
    assert warning.endswith('It lies beside "Cochlea", whose dose is limited.')
    goals = {goal.measure: goal for goal in plan.goals}
    assert not goals["D99.9"].met
    assert goals["beam-on time"].outcome == "NOT MET (9.00 min: 0.50 min over)"
    assert not any("cold spot" in each for each in plan_of([SMALL], [replace(SHOT, time_min=15)]).warnings)


def test_lesions_that_share_an_isodose_are_named():
    near = shapes.target(shapes.ball((8, 0, 0), 2), "Near", 20)
    plan = plan_of([SMALL, near], [replace(SHOT, time_min=12), core.Shot((8, 0, 0), 4, 12.0)])
    assert sum(each.startswith('"Small" and "Near" share the 12 Gy') for each in plan.warnings) == 1
    assert np.isnan([plan.indices[0].v12_cc, plan.indices[1].gradient_index]).all()
    assert plan.indices[0].paddick > 0.3


def test_the_whole_head():
    head = shapes.ball((0, 0, 0), 50, 2.0)
    plan = plan_of([SMALL], [core.Shot((0, 0, 0), 14, 8.0)], skin=skin_from_outline(head, "Skin"))
    # Evenly spread in distance from the shot, so each stands for a volume that grows as its square.
    random, radii = np.random.default_rng(0), np.linspace(0, 50, 100_000)
    ways = random.normal(size=(len(radii), 3))
    gy = engine_for(plan.problem)[0].dose_at(
        plan.shots, ways * (radii / np.linalg.norm(ways, axis=1))[:, None]
    )
    assert plan.whole_head.mean_gy == pytest.approx(np.average(gy, weights=radii**2), rel=0.015)
    assert plan.whole_head.max_gy == pytest.approx(gy.max(), rel=0.003)
    assert plan.whole_head.v12_cc == pytest.approx(plan.indices[0].v12_cc, rel=0.003)
    assert np.isnan(plan_of([SMALL], [SHOT]).whole_head.mean_gy)


def test_a_plan_with_no_shots_gives_no_dose():
    plan = plan_of([SMALL])
    assert (plan.dose.max_gy, plan.whole_head.v12_cc, plan.indices[0].paddick) == (0, 0, 0)


@pytest.mark.parametrize(
    ("reach_mm", "cut"), [(18, []), (11, ["12 Gy"]), (7, ["half-prescription", "12 Gy"])]
)
def test_each_figure_that_an_imported_dose_cuts_short_has_a_warning(reach_mm, cut):
    grid = Grid.from_box((-20, -20, -reach_mm), (20, 20, reach_mm), 1.0)
    dose = Dose((60 * np.exp(-(grid.points_mm() ** 2).sum(-1) / 90)).astype(np.float32), grid)
    outside = shapes.target(shapes.ball((50, 0, 0), 3), "Outside")
    plan = plan_of([shapes.target(shapes.ball((0, 0, 0), 4), "GTV", 50), outside], dose=dose)
    assert [w.split("cuts the ")[1].split(" isodose")[0] for w in plan.warnings if "cuts the" in w] == cut
    assert any("whole head's V12" in warning for warning in plan.warnings) == bool(cut)
    assert plan.warnings[0].startswith('"Outside" lies wholly outside')
    assert np.isnan(plan.indices[1].isodose_percent)
    if not cut:
        wanted_cc = shapes.ball_mm3(np.sqrt(90 * np.log(5))) / 1000
        assert [plan.indices[0].v12_cc, plan.whole_head.v12_cc] == pytest.approx([wanted_cc] * 2, rel=0.01)


def test_each_lesion_is_covered_by_spheres_on_its_own():
    target = shapes.target(balls(((0, 0, 0), 5), ((30, 0, 0), 3)))
    plan = plan_of(
        [target], [core.Shot((0, 0, 0), 8, 5.0), core.Shot((30, 0, 0), 8, 5.0)], method="heuristic"
    )
    covered = [goal.value for goal in plan.goals if goal.measure.endswith("covered by spheres")]
    assert covered == pytest.approx([100 * 0.8**3, 100], abs=0.3)


def test_specks_change_no_figure_and_a_far_crumb_gets_a_warning():
    on = shapes.grid((60, 60, 60), (1, 1, 1))
    clean = np.linalg.norm(on.points_mm(), axis=-1) < 5
    speckled = clean.copy()
    speckled[:20:2, ::3, ::3] = True
    crumbed = clean.copy()
    crumbed[3, 3, 3:6] = True
    alone, among, beside = (
        plan_of([shapes.target(Mask.from_cells(on, np.zeros(3, int), cells))], [core.Shot((0, 0, 0), 8, 9.0)])
        for cells in (clean, speckled, crumbed)
    )
    assert astuple(among.indices[0]) == astuple(alone.indices[0])
    assert treated_cc(among.problem.targets[0].structure) == pytest.approx(clean.sum() / 1000)
    (told,) = (each.text for each in among.dose_notices if each.code is Code.SPECKS)
    assert ("4000 specks" in told, len(told) < 500) == (True, True)
    assert [Code.FAR_PIECE in {n.code for n in each.dose_notices} for each in (among, beside)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(("x_mm", "is_told"), [(40, True), (35, False)])
def test_a_target_that_the_skin_cuts_gets_a_warning(x_mm, is_told):
    skin = skin_from_outline(shapes.ball((0, 0, 0), 40, 2.0), "Skin")
    plan = plan_of(
        [shapes.target(shapes.ball((x_mm, 0, 0), 4))], [core.Shot((x_mm + 1, 0, 0), 8, 6.0)], skin=skin
    )
    told = [each.text for each in plan.dose_notices if each.code is Code.TARGET_OUTSIDE_SKIN]
    assert [bool(re.search(r"About [45]\d% .* 1 of its 1 shots", each)) for each in told] == [True] * is_told


def test_a_thin_tubes_indices_are_those_of_a_count_of_points():
    tube = ContourStack.from_rings([shapes.ring((0.1, 0, z), (1.5, 1.5)) for z in np.arange(-15, 15.1)])
    plan = plan_of([shapes.target(tube)], [core.Shot((0.1, 0, z), 4, 4.5) for z in range(-14, 15, 4)])
    gy = plan.dose.at(np.random.default_rng(0).uniform((-6, -6, -20), (6, 6, 20), (600_000, 3)))
    treated_mm3, half_mm3 = (12 * 12 * 40 * (gy >= level).mean() for level in (13, 6.5))
    found = plan.indices[0]
    assert found.selectivity == pytest.approx(found.coverage * tube.volume_mm3 / treated_mm3, rel=0.012)
    assert found.gradient_index == pytest.approx(half_mm3 / treated_mm3, rel=0.012)


def test_the_search_for_a_time_ends_even_if_a_second_search_takes_it_up():
    penalty = TimePenalty(core.Problem(targets=[SMALL], max_time_min=20))
    for _ in range(2):
        minutes = (30 if penalty.weight < 2 else 10 for _ in range(50))  # no weight uses the time well
        assert not all(penalty.try_again(penalty.weight, each) for each in minutes)
