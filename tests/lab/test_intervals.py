import math

import numpy as np
import pytest

from meek.lab.intervals import Interval, interval, worded


@pytest.mark.parametrize(
    ("n", "t"), [(2, 12.706), (3, 4.303), (10, 2.262), (15, 2.145), (121, 1.980)]
)
def test_the_margin_is_that_of_students_table(n, t):
    samples = np.arange(n, dtype=float)
    found = interval(samples)
    assert found.mean == (n - 1) / 2
    assert found.high - found.mean == pytest.approx(t * samples.std(ddof=1) / math.sqrt(n), 1e-3)


def test_missing_samples_are_left_out():
    assert interval([1, math.nan, 3]) == interval([1, 3])
    assert interval([1, math.nan]) is None


def test_a_small_effect_is_not_rounded_to_nothing():
    assert worded(Interval(0.04, 0.01, 0.07), "%") == "+0.04% (+0.01 to +0.07)"
