"""Rubin's rules at their edges. tests/reference compares the ordinary cases with mice."""

import math
from dataclasses import astuple

import pytest

from jointfx.inference.pooling import pool

pytestmark = pytest.mark.filterwarnings("error")


def test_one_data_set_passes_through():
    assert astuple(pool([2.0], [0.5], 30)) == pytest.approx((2, 0.5, 30, math.nan), nan_ok=True)


def test_no_variance_at_all_misses_no_information():
    assert astuple(pool([0, 0], [0, 0])) == pytest.approx((0, 0, 1e8, 0), abs=1e-6)


def test_variance_only_between_data_sets_leaves_degrees_of_freedom():
    assert astuple(pool([0, 1, 2], [0, 0, 0], 30)) == pytest.approx((1, 4 / 3, 2, 1))


@pytest.mark.parametrize(
    ("estimates", "variances", "mean"),
    [
        ([1, math.inf], [1, 1], math.inf),
        ([-math.inf, math.inf], [1, 1], math.nan),
        ([1, math.nan], [1, 1], math.nan),
        ([1, 3], [1, math.nan], 2),
        ([1, 3], [1, math.inf], 2),
    ],
)
def test_a_data_set_without_a_finite_result_is_not_skipped(estimates, variances, mean):
    assert astuple(pool(estimates, variances, 30)) == pytest.approx((mean, *[math.nan] * 3), nan_ok=True)


@pytest.mark.parametrize(("estimates", "variances"), [([], []), ([1, 2], [1])])
def test_each_estimate_needs_its_variance(estimates, variances):
    with pytest.raises(ValueError, match="one variance for each"):
        pool(estimates, variances)
