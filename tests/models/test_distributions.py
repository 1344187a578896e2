"""The compiled probabilities, run as plain Python, against SciPy."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from jointfx.models.kernels import normal, trivariate, vectorized
from jointfx.models.kernels.factor_integral import Nodes, factor_integral


def test_the_normal_tables_keep_relative_accuracy_in_the_lower_tail():
    for x in np.random.default_rng(0).uniform(-12, 8, 500):
        assert normal.cdf_and_density(x) == pytest.approx((special.ndtr(x), stats.norm.pdf(x)), rel=1e-8, abs=0)
    for x in (-300, -37.5, -36.9, -5.01, 0.3, 6):
        value, slope = normal.log_cdf_and_mills(x)
        assert value == pytest.approx(special.log_ndtr(x), rel=1e-9)
        assert slope == pytest.approx(np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), rel=1e-8)
    for p in (1e-20, 1e-5, 0.1, 0.5):
        assert normal.lower_quantile(p) == pytest.approx(special.ndtri(p), abs=1e-8)


def random_bounds(rng, count, spread):
    bounds = np.sort(rng.normal(scale=spread, size=(count, 2)))
    for pair, side in zip(bounds, rng.integers(3, size=count), strict=True):
        if side < 2:
            pair[side] = (-np.inf, np.inf)[side]
    return bounds


def between(lower, upper):
    return np.where(lower > 0, special.ndtr(-lower) - special.ndtr(-upper), special.ndtr(upper) - special.ndtr(lower))


@pytest.mark.parametrize("rho", [-0.999, -0.9, -0.69, -0.2, 0.0, 0.5, 0.71, 0.95, 0.9999])
def test_bivariate_rectangles(rho):
    rng, rule, spread = np.random.default_rng(1), normal.new_rule(), np.sqrt(1 - rho**2)
    normal.prepare_rule(rho, rule)
    for _ in range(25):
        first, second = bounds = random_bounds(rng, 2, 1.5)
        x = np.linspace(*first.clip(-9, 9), 20_001)
        heights = stats.norm.pdf(x) * between((second[0] - rho * x) / spread, (second[1] - rho * x) / spread)
        found = normal.rectangle(bounds.ravel(), rho, rule, np.zeros(5), np.zeros((5, 5)))
        assert found == pytest.approx(integrate.simpson(heights, x=x), rel=1e-5, abs=1e-15)


@pytest.mark.parametrize("steepest", [0.5, 3, 30, 1000])
def test_the_factor_integral_however_steep(steepest):
    rng, t = np.random.default_rng(2), np.linspace(-8, 8, 64_001)
    for _ in range(8):
        slopes = np.array([steepest, -0.8, rng.uniform(0.3, min(steepest, 8) + 0.3), 1.2])
        bounds = random_bounds(rng, 4, 0.7) * np.sqrt(1 + slopes[:, None] ** 2)
        given_factor = between(bounds[:, :1] - np.outer(slopes, t), bounds[:, 1:] - np.outer(slopes, t)).prod(axis=0)
        found = factor_integral(bounds.ravel(), slopes, Nodes.new(4), np.zeros(12), np.zeros((12, 12)))
        assert found == pytest.approx(np.trapezoid(stats.norm.pdf(t) * given_factor, t), rel=1e-6, abs=1e-14)


def test_the_vectorized_functions():
    rng = np.random.default_rng(0)
    for x in np.exp(rng.uniform(-20, 6.5, 200)):
        assert vectorized.exp(-x) == pytest.approx(np.exp(-x), rel=1e-12, abs=0)
        assert vectorized.log(x) == pytest.approx(np.log(x), rel=1e-12)
        assert vectorized.scaled_tail(x) == pytest.approx(special.erfcx(x / np.sqrt(2)) / 2, rel=1e-12)
    assert (vectorized.exp(-1e18), vectorized.log(0.0)) == (0, -np.inf)


def test_truncated_quantiles_far_into_the_tails():
    for low, high in ((-np.inf, 0.3), (-1, 0.5), (-9, -8.9), (-np.inf, -30), (-61, -60)):
        for share in (0.05, 0.5, 0.9):
            counted_from = 1 - share if high < normal.FAR_TAIL else share
            expected = stats.truncnorm.ppf(counted_from, low, high)
            assert normal.truncated_quantile(low, high, share) == pytest.approx(expected, rel=1e-6)
            assert normal.truncated_quantile(-high, -low, share) == pytest.approx(-expected, rel=1e-6)


@pytest.mark.parametrize(
    "rho",
    [
        (0.5, 0.4, 0.6),
        (0.3, -0.4, 0.5),
        (-0.6, 0.7, -0.5),
        (0, 0, 0.3),
        (0.5, 0.75, 0.85),
        (0.93, 0.97, 0.98),
        (-0.49, -0.49, -0.49),
    ],
)
def test_trivariate_rectangles(rho):
    """With one factor, a negative product, a Heywood case, and nearly singular; against a double integral."""
    rng, triple = np.random.default_rng(3), trivariate.Triple.new()
    assert trivariate.prepare_triple(triple, np.array(rho, float))
    cholesky = np.linalg.cholesky([[1, rho[2], rho[1]], [rho[2], 1, rho[0]], [rho[1], rho[0], 1]])
    nodes, weights = normal.unit_legendre(200)
    for _ in range(12):
        bounds = random_bounds(rng, 3, 1.0)
        low, high = bounds[0].clip(-10, 10)
        x = (low + (high - low) * nodes)[:, None]
        lows, highs = (((bound - cholesky[1, 0] * x) / cholesky[1, 1]).clip(-12, 12) for bound in bounds[1])
        y = lows + (highs - lows) * nodes
        third = between(*((bound - cholesky[2, 0] * x - cholesky[2, 1] * y) / cholesky[2, 2] for bound in bounds[2]))
        heights = (high - low) * stats.norm.pdf(x) * (highs - lows) * stats.norm.pdf(y) * third
        found = trivariate.box(triple, bounds.ravel(), np.zeros(9), np.zeros((9, 9)))
        assert found == pytest.approx(weights @ heights @ weights, rel=1e-6, abs=1e-13)
