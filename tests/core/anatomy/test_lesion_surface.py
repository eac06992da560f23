import numpy as np
import pytest

from core.anatomy.lesion_surface import Surface, rays


@pytest.mark.parametrize("count", [162, 500])
def test_rays_have_about_six_neighbours_both_ways_round(count):
    along = rays(count)
    assert set(np.bincount(along.receiver)) <= {5, 6, 7, 8}
    assert np.array_equal(along.sender[along.reverse], along.receiver)
    assert np.array_equal(along.receiver[along.reverse], along.sender)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_bridges_gaps_and_ignores_stronger_lone_edges(seed):
    along, random, every = rays(162), np.random.default_rng(seed), np.arange(162)
    true = np.rint(9 + 5 * along.directions[:, 0]).astype(int)
    cost = np.zeros((19, 162))
    cost[true, every] = -0.6 * (random.random(162) < 0.8)
    cost[random.integers(19, size=162), every] -= 0.8

    def energy(choices):
        bending = ((choices[along.sender] - choices[along.receiver]) ** 2).sum() / 2
        return cost[choices, every].sum() + 0.02 * bending

    chosen = along.best_choices(cost, 0.02)
    assert energy(chosen) <= energy(true)
    assert np.abs(chosen - true).max() <= 3


@pytest.mark.parametrize("count", [100, 5000], ids=["directly", "by the table"])
def test_a_fitted_ellipsoid_is_where_its_equation_says(count):
    center, axes = np.array([5.0, -3, 40]), np.array([6.0, 9, 7])
    points = center + axes * rays(500).directions
    surface = Surface.through(points, np.ones(500), center_mm=center + 0.8, degree=8, smoothing=0)
    directions = np.random.default_rng(0).standard_normal((count, 3))
    on_it = center + axes * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert np.abs(surface.beyond_mm(on_it)).max() < 0.03
