import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import core
from core.packing import rows as bit_rows
from core.packing.spheres import PackingTask, PackingWeights, Sphere, intrusion_mm3, measure_packing
from core.packing.voxels import Placement, build_voxels
from core.packing.workspace import Workspace
from core.structures.contours import ContourStack
from tests.support import shapes

TARGET, ORGAN = shapes.ellipsoid((0, 0, 0), (11, 8, 6)), shapes.ball((15.5, 0, 0), 4, 1.0)
SPACE = Workspace(PackingTask(target=TARGET, avoid=(ORGAN,), diameters_mm=(4, 8, 14, 18)))
methods = pytest.mark.parametrize("method", ["heuristic", "anneal"])


def recount(points, table):
    """Covered, miscovered, overlapped and critical points, and how many lie too near a sphere to call."""
    gaps = np.linalg.norm(points[:, None] - table[:, :3], axis=2) - table[:, 3]
    layers, patient = (gaps <= 1e-9).sum(1), SPACE.to_patient(points)
    inside, hit = TARGET.contains(patient), layers > 0
    counts = [
        (hit & inside).sum(),
        (hit & ~inside).sum(),
        (layers > 1).sum(),
        (hit & ORGAN.contains(patient)).sum(),
    ]
    return counts, (np.abs(gaps) < 1e-4).sum()


def plan(method, targets=None, **options):
    return core.make_plan(core.Problem(targets=targets or [shapes.target(TARGET)], method=method, **options))


def spheres_of(found):
    return [Sphere(shot.center_mm, shot.collimator_mm) for shot in found.shots]


@given(st.integers(0, 10_000))
def test_the_shell_criterion_equals_a_recount_after_any_moves(seed):
    voxels, random = build_voxels(SPACE), np.random.default_rng(seed)
    centers = voxels.target_voxels[random.integers(len(voxels.target_voxels), size=5)]
    placement = Placement(voxels, np.column_stack([centers, random.integers(4, size=5)]))
    for _ in range(4):
        placement.iterate(
            random.uniform(0, 5), PackingWeights(overlapped=random.uniform(0, 2), critical=0), 3
        )
    assert (
        placement.tally.tolist()
        == recount(np.argwhere(np.ones(voxels.shape)) * voxels.step_mm, placement.table_mm)[0]
    )


@given(st.integers(0, 10_000))
def test_bit_rows_equal_a_recount_after_any_additions_and_removals(seed):
    rows, random = bit_rows.build_rows(SPACE, 1.4), np.random.default_rng(seed)
    cover, totals, placed = rows.blank_cover.copy(), np.zeros(4, int), []
    for _ in range(14):
        if len(placed) > 1 and random.random() < 0.35:
            sphere = placed.pop(random.integers(len(placed)))
            bit_rows.paint(rows, cover, *sphere, -1)
            totals -= bit_rows.gains(rows, cover, *sphere)
        else:
            placed.append(
                (*rows.target_points[random.integers(len(rows.target_points))], random.choice([2.0, 4, 7, 9]))
            )
            totals += bit_rows.gains(rows, cover, *placed[-1])
            bit_rows.paint(rows, cover, *placed[-1], 1)
    lines = (
        rows.places.reshape(rows.strips, 3, -1)[:, :, : rows.rows_per_strip]
        .transpose(0, 2, 1)
        .reshape(-1, 1, 3)
    )
    points = (lines + np.outer(np.arange(63), (0, 0, 1))).reshape(-1, 3) * rows.pitch_mm
    counts, unsure = recount(points, np.array(placed))
    assert np.abs(totals - counts).max() <= unsure


def test_figures_match_closed_forms():
    ball = shapes.ball((0, 0, 0), 7)
    inside = measure_packing([Sphere((0, 0, 0), 8), Sphere((1, 0, 0), 4)], [ball])
    assert list(vars(inside).values()) == pytest.approx([100 * (4 / 7) ** 3, 0, 100 * (2 / 7) ** 3], abs=0.1)
    assert measure_packing([Sphere((0, 0, 0), 18)], [ball]).miscovered_percent == pytest.approx(
        100 * (9 / 7) ** 3 - 100, abs=0.4
    )
    assert intrusion_mm3([Sphere((10, 0, 0), 14)], ball) == pytest.approx(
        np.pi * (28 + 10) * 4**2 / 12, rel=0.01
    )


@methods
def test_coverage_holds_with_no_hit_and_no_idle_shot(method):
    found = plan(method, avoid=[shapes.avoid(ORGAN)])
    points = np.random.default_rng(0).uniform(-11, 11, (1_500_000, 3))
    points = points[TARGET.contains(points)]
    held = np.array(
        [np.linalg.norm(points - s.center_mm, axis=1) <= s.collimator_mm / 2 for s in found.shots]
    )
    assert held.any(0).mean() >= 0.9
    assert max(np.delete(held, n, 0).any(0).mean() for n in range(len(held))) < 0.9025
    assert (
        min(
            np.linalg.norm(ORGAN.surface_points_mm(0.1) - s.center_mm, axis=1).min() - s.collimator_mm / 2
            for s in found.shots
        )
        >= 0
    )
    assert found.meets_goals
    assert found.indices[0].coverage >= 0.9


def test_the_annealer_wastes_less_and_finds_a_planted_packing():
    assert plan("anneal").packing.waste < plan("heuristic").packing.waste
    pair = [
        *shapes.ellipsoid_rings((0, 0, 0), (7, 7, 7), 0.5),
        *shapes.ellipsoid_rings((11.2, 0, 1), (4, 4, 4), 0.5),
    ]
    found = plan("anneal", [shapes.target(ContourStack.from_rings(pair))], coverage_percent=97)
    assert sorted(shot.collimator_mm for shot in found.shots) == [8, 14]
    assert found.packing.waste < 3


@methods
def test_a_shortfall_is_stated(method):
    found = plan(method, max_shots=2, collimators_mm=[8])
    assert [shot.collimator_mm for shot in found.shots] == [8, 8]
    assert found.packing.covered_percent == pytest.approx(
        200 * shapes.ball_mm3(4) / TARGET.volume_mm3, abs=0.5
    )
    assert "points short" in found.goals[0].outcome


@methods
def test_coverage_wins_over_avoidance_and_the_intrusion_is_stated(method):
    covered, intrusion = plan(method, avoid=[shapes.avoid(shapes.ball((0, 0, 0), 5, 1.0))]).goals[:2]
    assert covered.met
    assert (intrusion.met, intrusion.unit) == (False, "mm³")


@methods
def test_a_fixed_set_is_kept_on_either_unit(method):
    for unit, sizes in ((201, [14, 8, 8, 4]), (192, [16, 8, 4])):
        found = plan(method, fixed_spheres_mm=sizes, machine=core.built_in_machine(unit), coverage_percent=70)
        assert sorted((shot.collimator_mm for shot in found.shots), reverse=True) == sizes


@methods
def test_several_targets_and_separate_pieces(method):
    pieces = [ring for x in (0, 70) for ring in shapes.ellipsoid_rings((x, 0, 0), (5, 4, 4))]
    targets = [
        shapes.target(ContourStack.from_rings(pieces)),
        shapes.target(shapes.ball((0, 40, 9), 4, 1.0), "B", 20),
    ]
    found = plan(method, targets, max_shots=6)
    assert found.meets_goals
    assert (
        min(measure_packing(spheres_of(found), [each.structure.region]).covered_percent for each in targets)
        >= 90
    )
