import math

import numpy as np
import pytest

from core import InputError
from core.metrics import Dvh, parse_dvh_queries

# 2 cc, with doses spread evenly from 10 to 20 Gy.
DVH = Dvh.from_samples(np.zeros((10_001, 3)), np.linspace(10, 20, 10_001), 10_001, 2.0)


@pytest.mark.parametrize(
    ("text", "in_cc", "value", "unit"),
    [
        ("D95", False, 10.5, "Gy"),
        ("d 50 %", True, 15, "Gy"),
        ("D0.5cc", False, 17.5, "Gy"),
        ("D0", False, 20, "Gy"),
        ("D3cc", False, math.nan, "Gy"),
        ("V12", False, 80, "%"),
        ("v12.5Gy", True, 1.5, "cc"),
    ],
)
def test_a_typed_point_of_the_dvh(text, in_cc, value, unit):
    (query,) = parse_dvh_queries(text)
    assert query.answer(DVH, in_cc=in_cc) == (pytest.approx(value, abs=0.01, nan_ok=True), unit)


@pytest.mark.parametrize("text", ["V50%", "D12Gy", "D101", "V2cc", "12", "D95, x", "D0,5cc"])
def test_what_is_unclear_is_refused(text):
    with pytest.raises(InputError, match="not understood"):
        parse_dvh_queries(text)


def test_several_can_be_typed_at_once():
    assert [str(each) for each in parse_dvh_queries(" D95 d.1cc;V12, ")] == ["D95%", "D0.1cc", "V12Gy"]
