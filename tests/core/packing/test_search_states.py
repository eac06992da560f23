import numpy as np
import pytest

from core.packing.anneal import anneal
from core.packing.heuristic import heuristic
from core.packing.spheres import PackingTask
from tests.support import shapes

TASK = PackingTask(target=shapes.ellipsoid((0, 0, 0), (9, 6, 5)), diameters_mm=(4, 8), work_share=0.04)


def steps_of(packer):
    steps = []
    packer(TASK, on_step=lambda _, step: steps.append(step))
    return steps


@pytest.mark.parametrize("packer", [anneal, heuristic])
def test_the_best_criterion_is_the_weighted_waste_of_the_best_spheres_and_the_search_cools(packer):
    steps = steps_of(packer)
    for step in steps[16:]:
        assert step.state.best_criterion >= step.figures.waste + 0.05 * len(step.spheres) - 1e-6
        assert set(step.state.diameters_mm) <= {4, 8}
    temperatures = [step.state.temperature for step in steps]
    assert 0 < temperatures[-1] < max(temperatures) / 5


def test_the_published_method_starts_with_a_descent_and_then_accepts_worse_packings():
    states = [step.state for step in steps_of(heuristic)]
    assert [state.temperature > 0 for state in states[:17]] == [False] * 16 + [True]
    assert states[15].criterion == pytest.approx(states[16].criterion)
    assert (np.diff([state.criterion for state in states[16:]]) > 0).any()
    assert all(state.criterion >= state.best_criterion for state in states)
