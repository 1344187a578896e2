"""The one optimizer: Newton's method with a modified Cholesky factor, which also walks away from saddle points.

Its small positive definite systems are solved in place. Only their lower triangles are read and written.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, inlined, kernel, spliced

FAILED, CONVERGED, FLAT, MERGED = range(4)
"""FLAT: nothing is left to gain, but along some direction the minimum is at infinity or is not unique.
MERGED: the search was about to end in a minimum that is already known."""
MAX_EVALUATIONS = 1000  # after which a search has FAILED
STALL_EVALUATIONS = 50  # a search has stalled if in so many evaluations
STALL_GAIN = 1e-3  # the log-likelihood gains less than this
SMALL_STEP = 0.03  # or the root of a looser tolerance
ANGLE_STEP = 0.6  # the most that one step turns an angle, in radians
MERGING_DISTANCE = 0.08  # in every angle, from a known minimum
SMALLEST_PIVOT = 1e-12  # keeps the step finite where the Hessian is singular


@kernel
def factorize(matrix: Array, size: int) -> float:
    """Replace the leading block by its Cholesky factor L. Returns log det(L), or NaN unless it is positive definite."""
    determinant, logarithm = 1.0, 0.0
    for j in range(size):
        for k in range(j + 1):
            entry = matrix[j, k]
            for i in range(k):
                entry -= matrix[j, i] * matrix[k, i]
            if k < j:
                matrix[j, k] = entry / matrix[k, k]
            elif entry > 0:
                matrix[j, j] = math.sqrt(entry)
            else:
                return math.nan
        determinant *= matrix[j, j]
        if not 1e-100 < determinant < 1e100:  # a logarithm is slow, so one is taken only before the product overflows
            determinant, logarithm = 1.0, logarithm + math.log(determinant)
    return logarithm + math.log(determinant)


@kernel
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    """vector = inverse(L) @ vector"""
    for j in range(size):
        entry = vector[j]
        for k in range(j):
            entry -= factor[j, k] * vector[k]
        vector[j] = entry / factor[j, j]


@kernel
def solve_upper(factor: Array, vector: Array, size: int) -> None:
    """vector = inverse(L') @ vector"""
    for j in range(size - 1, -1, -1):
        entry = vector[j]
        for k in range(j + 1, size):
            entry -= factor[k, j] * vector[k]
        vector[j] = entry / factor[j, j]


@kernel
def invert(factor: Array, inverse: Array) -> None:
    """The whole inverse of L L', by Takahashi's recurrence."""
    size = len(inverse)
    for j in range(size - 1, -1, -1):
        pivot = 1 / factor[j, j]
        for k in range(size - 1, j - 1, -1):
            entry = pivot if k == j else 0.0
            for i in range(j + 1, size):
                entry -= factor[i, j] * inverse[i, k]
            inverse[j, k] = inverse[k, j] = entry * pivot


def evaluate(likelihood: Any, rows: Any, correlation: Array, x: Array, gradient: Array, hessian: Array) -> float:
    """Minus the mean log-likelihood at x (inf where impossible), and its derivatives. Each likelihood implements it."""
    raise NotImplementedError


class Search(NamedTuple):
    """The optimizer's settings and scratch space."""

    angles: int  # how many of the leading parameters are angles
    tolerance: float  # on twice the log-likelihood still to be gained; infinite to evaluate without moving
    small_step: float  # a last step any longer, with nothing to gain, marks a FLAT minimum
    point: Array
    trial: Array
    step: Array
    gradient: Array
    last_gradient: Array
    scratch: Array
    hessian: Array
    ldl: Array

    @classmethod
    def new(cls, size: int, angles: int, tolerance: float) -> "Search":
        small_step = max(SMALL_STEP, math.sqrt(tolerance))
        return cls(angles, tolerance, small_step, *np.zeros((6, size)), *np.zeros((2, size, size)))


@kernel
def clear(gradient: Array, hessian: Array) -> None:
    for j in range(len(gradient)):
        gradient[j] = 0.0
    flat = hessian.flat
    for j in range(hessian.size):
        flat[j] = 0.0


@kernel
def mirror_upper_triangle(matrix: Array) -> None:
    for j in range(len(matrix)):
        for k in range(j):
            matrix[j, k] = matrix[k, j]


@inlined
def _newton_step(search: Search, hessian: Array) -> tuple[float, bool]:
    """Set the step, by Gill and Murray's LDL'. Returns twice the predicted gain, and whether no pivot is negative."""
    size, ldl, scratch, step = len(search.step), search.ldl, search.scratch, search.step
    bound = SMALLEST_PIVOT
    for j in range(size):
        bound = max(bound, abs(hessian[j, j]))
    decrement, is_convex = 0.0, True
    for j in range(size):
        # Row j holds L below the diagonal; the upper triangle holds the same entries times their pivots.
        pivot, solved = hessian[j, j], -search.gradient[j]
        for k in range(j):
            pivot -= ldl[j, k] * ldl[k, j]
            solved -= ldl[j, k] * scratch[k]
        largest = 0.0
        for i in range(j + 1, size):
            entry = hessian[j, i]
            for k in range(j):
                entry -= ldl[j, k] * ldl[k, i]
            ldl[j, i] = entry
            largest = max(largest, entry * entry)
        inverse = 1 / max(abs(pivot), largest / bound, SMALLEST_PIVOT)
        for i in range(j + 1, size):
            ldl[i, j] = ldl[j, i] * inverse
        scratch[j], step[j] = solved, solved * inverse
        if pivot < -1e-7:  # negative beyond rounding
            is_convex = False
            step[j] = math.copysign(max(abs(step[j]), 0.1), solved)  # leave a saddle, though its gradient is 0
            decrement -= pivot * step[j] * step[j]
        decrement += solved * step[j]
    for j in range(size - 2, -1, -1):
        for i in range(j + 1, size):
            step[j] -= ldl[i, j] * step[i]
    return decrement, is_convex


@kernel
def _bfgs_update(hessian: Array, step: Array, length: float, change: Array, image: Array) -> None:
    """Powell's damped BFGS update, after a move of `length * step` that changed the gradient by `change`."""
    expected = found = 0.0  # the second derivative along the move, by the Hessian and by the gradients
    for j in range(len(step)):
        image[j] = 0.0
        for k in range(len(step)):
            image[j] += hessian[j, k] * step[k] * length
        expected += image[j] * step[j] * length
        found += change[j] * step[j] * length
    if expected <= 0:
        return
    share = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)  # Powell's constants
    for j in range(len(step)):
        change[j] = share * change[j] + (1 - share) * image[j]
    found = share * found + (1 - share) * expected
    for j in range(len(step)):
        for k in range(len(step)):
            hessian[j, k] += change[j] * change[k] / found - image[j] * image[k] / expected


@inlined
def _track_hessian(search: Search, bfgs: Array, is_start: bool, length: float) -> None:
    size = len(search.step)
    if is_start:
        for j in range(size):
            for k in range(size):
                bfgs[j, k] = search.hessian[j, k]
            bfgs[j, j] += 1e-3  # a ridge, since an outer product of scores can be singular
    else:
        for j in range(size):
            search.last_gradient[j] = search.gradient[j] - search.last_gradient[j]
        _bfgs_update(bfgs, search.step, length, search.last_gradient, search.scratch)
    for j in range(size):
        search.last_gradient[j] = search.gradient[j]


@kernel
def principal_angle(angle: float) -> float:
    """The angle within a quarter turn of zero that has the same sine."""
    while abs(angle) > math.pi / 2:
        angle = math.copysign(math.pi, angle) - angle
    return angle


@inlined
def _lands_near(search: Search, known: Array) -> bool:
    same = mirrored = 0.0  # a factor and its negative are one model
    for j in range(search.angles):
        angle = principal_angle(search.point[j] + search.step[j])
        same, mirrored = max(same, abs(angle - known[j])), max(mirrored, abs(angle + known[j]))
    return min(same, mirrored) < MERGING_DISTANCE


@spliced
def minimize(
    likelihood: Any, rows: Any, correlation: Array, search: Search, bfgs: Array | None,
    total: float, known: Array, known_value: float,
) -> tuple[float, int]:  # fmt: skip
    """Descend from `search.trial`, on rows of `total` weight, and leave the minimum in `search.point`."""
    size, tolerance = len(search.step), search.tolerance / total
    point, trial, step = search.point, search.trial, search.step
    value, earlier_value, decrement, length = np.inf, np.inf, 0.0, 0.0
    for evaluation in range(MAX_EVALUATIONS):
        if evaluation % STALL_EVALUATIONS == STALL_EVALUATIONS - 1:
            if (earlier_value - value) * total < max(STALL_GAIN, 10 * search.tolerance):  # stalled
                return value, FLAT
            earlier_value = value
        found = evaluate(likelihood, rows, correlation, trial, search.gradient, search.hessian)
        if tolerance == np.inf or (evaluation == 0 and not found < np.inf):
            return found, CONVERGED if found < np.inf else FAILED
        if found < value:
            value = found
            if bfgs is not None:
                _track_hessian(search, bfgs, evaluation == 0, length)
            decrement, is_convex = _newton_step(search, search.hessian if bfgs is None else bfgs)
            if not decrement < np.inf:
                return value, FAILED
            longest = step_ratio = 0.0
            for j in range(size):
                point[j] = trial[j]
                limit = ANGLE_STEP if j < search.angles else 1 + abs(point[j])
                longest = max(longest, abs(step[j]))
                step_ratio = max(step_ratio, abs(step[j]) / limit)
            if decrement < tolerance and longest < search.small_step and bfgs is None:
                for j in range(size):
                    point[j] += step[j]
                return value - decrement / 2, CONVERGED
            if decrement < (1e-2 * tolerance if bfgs is None else tolerance):  # a long Newton step must gain far less
                return value, CONVERGED if longest < search.small_step else FLAT
            # A step well within its limit, in a convex region, predicts where the search will end.
            if is_convex and step_ratio < 0.5 and value > known_value and _lands_near(search, known):
                return value, MERGED
            length = 1 / max(1.0, step_ratio)
        else:
            length *= 0.3  # backtrack
            if length * decrement < max(1e-3 * tolerance, 1e-15):  # rounding or integration error hides any gain
                if decrement * total < 1e-4:  # of twice the log-likelihood: too little to matter
                    return value, CONVERGED
                return value, FLAT if _is_level(search, total) else FAILED
        for j in range(size):
            trial[j] = point[j] + length * step[j]
    return value, FAILED


@inlined
def _is_level(search: Search, total: float) -> bool:
    squares = 0.0
    for j in range(len(search.gradient)):
        squares += search.gradient[j] ** 2
    return squares * total < 1e-3  # a score statistic, with unit information, that is next to nothing
