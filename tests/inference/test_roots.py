"""The root finder, against SciPy's."""

import math

import numpy as np
import pytest
from scipy import optimize, special

from jointfx.core.roots import root

CASES = {
    "smooth": (lambda x: math.exp(x) - 3, -5, 40),
    "flat in the tails": (lambda x: special.ndtr(x) - 1e-9, -30, 30),
    "kinked": (lambda x: np.interp(x, [0, 1, 2], [-1, -1e-3, 50]), 0, 2),
    "a jump": (lambda x: 1.0 if x > 0.3 else -2.0, 0, 1),
    "infinite at an end": (lambda x: special.logit(x) - 2, 0, 1),
    "far from zero": (lambda x: x - 1e9 - 0.5, 0, 1e12),
    "at an end": (lambda x: x, 0, 1),
}


@pytest.mark.parametrize(("function", "low", "high"), CASES.values(), ids=CASES)
def test_the_root_is_scipys_from_either_end_in_about_as_many_steps(function, low, high):
    expected, theirs = optimize.brentq(function, low, high, full_output=True)
    for ends in ((low, high), (high, low)):
        points = []
        found = root(lambda x, points=points: points.append(x) or function(x), *ends)
        assert found == pytest.approx(expected, abs=4e-12, rel=1e-14)
        assert len(points) <= theirs.function_calls + 4


@pytest.mark.parametrize("function", [lambda x: x + 2, lambda x: math.nan, lambda x: x if abs(x) == 1 else math.nan])
def test_no_number_is_given_where_no_root_is_bracketed(function):
    with pytest.raises(ValueError, match="No root"):
        root(function, -1, 1)
