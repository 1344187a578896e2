"""The compiled probabilities, run as plain Python, against SciPy."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, special, stats

from jointfx.models.kernels import lanes, normal, orthants, vectorized
from jointfx.models.kernels.bivariate import unit_legendre
from jointfx.models.kernels.compiled import Entry
from jointfx.models.kernels.factor_integral import FactorNodes, factor_integral, prepare_nodes
from jointfx.models.kernels.patterns import NO_BOUND
from jointfx.models.layout import EXACT_NODES, RESAMPLED_NODES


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


def eight_rows(rng, count, spread):
    return np.array([random_bounds(rng, count, spread) for _ in range(lanes.WIDTH)])


def probabilities(integrate, integrator, rows, associations):
    """Of (8, endpoints, 2) bounds. Lanes whose values are not used may overflow."""
    slots = 2 * rows.shape[1] + associations
    bounds = rows.clip(-NO_BOUND, NO_BOUND).reshape(lanes.WIDTH, -1).T.copy()
    with np.errstate(all="ignore"):
        return integrate(
            integrator, bounds, None, np.zeros((slots, lanes.WIDTH)), np.zeros((slots, slots, lanes.WIDTH))
        )


def rectangles(rows, correlations, nodes=EXACT_NODES):
    integrator = orthants.Orthants.new(rows.shape[1], nodes)
    assert orthants.prepare_orthants(integrator, np.array(correlations, float))
    return probabilities(orthants.rectangle, integrator, rows, math.comb(rows.shape[1], 2))


@pytest.mark.parametrize("rho", [-0.999, -0.9, -0.69, -0.2, 0.0, 0.5, 0.71, 0.95, 0.9999])
def test_bivariate_rectangles(rho):
    rng, spread = np.random.default_rng(1), np.sqrt(1 - rho**2)
    for rows in (eight_rows(rng, 2, 1.5) for _ in range(3)):
        for (first, second), found in zip(rows, rectangles(rows, [rho]), strict=True):
            x = np.linspace(*first.clip(-9, 9), 20_001)
            heights = stats.norm.pdf(x) * between((second[0] - rho * x) / spread, (second[1] - rho * x) / spread)
            assert found == pytest.approx(integrate.simpson(heights, x=x), rel=1e-5, abs=1e-15)


def given_a_factor(bounds, slopes, reach=8):
    """By the trapezoid rule, for bounds in SDs given the factor."""
    t = np.linspace(-reach, reach, 64_001)
    each = between(bounds[:, :1] - np.outer(slopes, t), bounds[:, 1:] - np.outer(slopes, t))
    return np.trapezoid(stats.norm.pdf(t) * each.prod(axis=0), t)


@pytest.mark.parametrize("steepest", [0.5, 3, 30, 1000])
def test_the_factor_integral_however_steep(steepest):
    rng, nodes = np.random.default_rng(2), FactorNodes.new(4)
    slopes = np.array([steepest, -0.8, rng.uniform(0.3, min(steepest, 8) + 0.3), 1.2])
    rows = eight_rows(rng, 4, 0.7) * np.sqrt(1 + slopes[:, None] ** 2)
    prepare_nodes(nodes, slopes)
    expected = [given_a_factor(bounds, slopes) for bounds in rows]
    assert probabilities(factor_integral, nodes, rows, 4) == pytest.approx(expected, rel=1e-6, abs=1e-14)


def one_factor(slopes):
    sds = np.sqrt(1 + np.square(slopes))
    return sds[:, None], [one * other for one, other in combinations(slopes / sds, 2)]


@pytest.mark.parametrize(
    "slopes", [(0.5, 1, -0.8, 1.2), (1000, -0.8, 5, 1.2), (1000, -1000, 3, 0.4), (30, 20, -1000, 9)]
)
@pytest.mark.parametrize(("nodes", "error"), [(EXACT_NODES, 1e-6), (RESAMPLED_NODES, 1e-3)])
def test_four_variables_with_one_factor_however_steep(slopes, nodes, error):
    (sds, correlations), rng = one_factor(slopes), np.random.default_rng(4)
    rows = np.where(rng.random((lanes.WIDTH, 4, 1)) < 0.5, [-np.inf, 0], [0, np.inf]) + rng.normal(size=(8, 4, 1)) / 2
    rows[0] = [[-1, 0.5], [-0.3, np.inf], [-np.inf, 0.6], [-np.inf, np.inf]]
    expected = [given_a_factor(bounds * sds, slopes) for bounds in rows]
    assert rectangles(rows, correlations, nodes) == pytest.approx(expected, rel=error, abs=1e-13)


def test_four_freely_correlated_variables():
    correlations, matrix = [0.6, -0.5, 0.1, 0.2, -0.4, -0.45], np.eye(4)
    matrix[np.triu_indices(4, 1)] = correlations
    rows, matrix = eight_rows(np.random.default_rng(5), 4, 1.0), matrix + np.triu(matrix, 1).T
    expected = [by_conditioning(bounds, matrix, 48) for bounds in rows]
    assert rectangles(rows, correlations) == pytest.approx(expected, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("slopes", [(3, 3), (3, 3, 0.7), (8, 2, 3), (3, 3, 0.7, -1)])
def test_a_row_that_the_correlations_all_but_forbid_keeps_its_digits(slopes):
    sds, correlations = one_factor(slopes)
    rows = np.tile([-np.inf, 0.3], (lanes.WIDTH, len(slopes), 1))
    rows[:, 0, 1], rows[:, 1, 0], rows[:, 1, 1] = -np.linspace(0.5, 3, 8), np.linspace(0.5, 2.5, 8), np.inf
    expected = [given_a_factor(bounds * sds, slopes) for bounds in rows]
    assert min(expected) < 1e-25
    assert rectangles(rows, correlations) == pytest.approx(expected, rel=1e-4, abs=0)


def test_compiled_lanes_are_numpys(monkeypatch):
    monkeypatch.setattr("jointfx.models.kernels.compiled.cache_folder", lambda: None)
    monkeypatch.setattr("jointfx.models.kernels.compiled._announce_compilation", lambda: None)

    def exercise(table, whole_numbers):
        x, y = lanes.load(table, 0), lanes.load(whole_numbers, 1)
        lanes.store(table, 1, lanes.where((x < y) & (x > -1) | (y > 2), abs(x) / y - 1, 3 * -x))
        lanes.store(table, (2, 0), lanes.maximum(lanes.floor(x), 0.5) + lanes.sqrt(lanes.minimum(y, 4)))
        lanes.add_to(table, 2, lanes.two_to_the(y) * lanes.nearest_power(abs(x)))
        table[3, 0], table[3, 1], table[3, 2] = lanes.total(x), lanes.any_of(x > 9), lanes.any_of(x > 1)

    plain, whole_numbers = (
        2 * np.random.default_rng(0).normal(size=(4, lanes.WIDTH)),
        np.array([9, 1, 2, 1, 2, 3, 5, 1, 2]),
    )
    compiled = plain.copy()
    exercise(plain, whole_numbers)
    Entry(exercise)(compiled, whole_numbers)
    assert compiled == pytest.approx(plain, rel=1e-14)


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
    rng, matrix = np.random.default_rng(3), np.array([[1, rho[0], rho[1]], [rho[0], 1, rho[2]], [rho[1], rho[2], 1]])
    rows = eight_rows(rng, 3, 1.0)
    expected = [by_conditioning(bounds, matrix, 200) for bounds in rows]
    assert rectangles(rows, rho) == pytest.approx(expected, rel=1e-6, abs=1e-13)


def by_conditioning(bounds, matrix, size):
    """Gauss-Legendre over each variable but the last, given those before it."""
    cholesky, (nodes, weights) = np.linalg.cholesky(matrix), unit_legendre(size)
    innovations, mass = np.zeros((1, 0)), np.ones(1)
    for j, row in enumerate(cholesky):
        low, high = ((bound - innovations @ row[:j]) / row[j] for bound in bounds[j])
        if j == len(bounds) - 1:
            return mass @ between(low, high)
        low, high = low.clip(-10, 10)[:, None], high.clip(-10, 10)[:, None]
        x = low + (high - low) * nodes
        mass = (mass[:, None] * (high - low) * weights * stats.norm.pdf(x)).ravel()
        innovations = np.column_stack([innovations.repeat(size, axis=0), x.ravel()])
    raise AssertionError
