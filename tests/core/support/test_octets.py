import numba
import numpy as np
import pytest

from core.support.octets import eight_times, octet_at, put_octet, sum_of


@numba.njit
def mixed(values, start, factor, found):
    first, second = octet_at(values, start), octet_at(values, start + 8)
    result = first * second + eight_times(factor) * (first - second)
    put_octet(found, 1, result)
    return sum_of(result)


@pytest.mark.parametrize("start", [0, 3, 8])
def test_octets_calculate_as_numpy_does_at_any_alignment(start):
    values = np.random.default_rng(start).uniform(-1, 1, 24).astype(np.float32)
    found = np.full(10, 7, np.float32)
    total = mixed(values, start, np.float32(0.3), found)
    first, second = values[start : start + 16].reshape(2, 8)
    expected = first * second + 0.3 * (first - second)
    assert found == pytest.approx([7, *expected, 7], abs=1e-6)
    assert total == pytest.approx(expected.sum(), abs=1e-5)
