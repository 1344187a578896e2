"""The one optimizer: Newton's method in a trust region, with a modified Cholesky factor that leaves saddle points.

Where endpoints are nested, the maximum is at the tip of a cone: the likelihood is linear in the SD of their difference,
and Newton's step overshoots. So an angle may go only a share of its way to that boundary, as in interior point methods
(Coleman and Li 1996), and a step beyond its limits is damped (Levenberg 1944).

Its small positive definite systems are solved in place. Only their lower triangles are read and written.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import Array, called, inlined, kernel, spliced
from jointfx.models.kernels.lanes import WIDTH, add_to, lane_zeros, load, padded, store
from jointfx.models.kernels.vectorized import copy

FAILED, CONVERGED, FLAT, MERGED = range(4)
"""FLAT: nothing is left to gain, but along some direction the minimum is at infinity or is not unique.
MERGED: the search was about to end in a minimum that is already known, or could not reach one as low."""
STALL_EVALUATIONS = 50  # a search has stalled if in so many evaluations
STALL_GAIN = 1e-3  # the log-likelihood gains less than this
SMALL_STEP = 0.03  # or the root of a looser tolerance
FLAT_SHARE = 0.02  # of the tolerance: a long Newton step must gain far less
ANGLE_STEP = 0.6  # the most that one step turns an angle, in radians
BOUNDARY_SHARE = 0.7  # and the most of its way to a boundary,
ON_BOUNDARY = 1e-3  # to which this is added
TIP = 0.02  # of a cone: how near two loadings are to their boundaries
FIRST_DAMPING = 0.3  # times the gain that the limits allow; it is quadrupled until the step is near them
MOST_DAMPINGS = 12
MOST_RETREATS, RETREAT = 5, 0.7  # from an impossible first start: each multiplies its angles by that
HOPELESS = 0.1  # a search ends if twice what it can still gain is this share of how far it is behind
CREEPING = 0.01  # and in the tip of a cone, if a step gains this share of that
MERGING_DISTANCE = 0.12  # in every angle, from a known minimum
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

    first_angle: int
    angles: int  # how many parameters are angles, from that one on
    loadings: int  # and how many are those of a factor's loadings: all or none
    patience: int  # evaluations, after which a search has FAILED
    tolerance: float  # on twice the log-likelihood still to be gained; infinite to evaluate without moving
    holds_nesting: bool  # a search that starts in the tip of a cone leaves those loadings as they are
    small_step: float  # a last step any longer, with nothing to gain, marks a FLAT minimum
    point: Array
    trial: Array
    step: Array
    limit: Array  # of each parameter's step
    gradient: Array
    last_gradient: Array
    scratch: Array
    hessian: Array
    ldl: Array

    @classmethod
    def new(
        cls, size: int, angles: range, are_loadings: bool, patience: int, tolerance: float, holds_nesting: bool
    ) -> "Search":
        small_step = max(SMALL_STEP, math.sqrt(tolerance))
        settings = angles.start, len(angles), len(angles) * are_loadings, patience, tolerance, holds_nesting, small_step
        arrays = [*np.zeros((7, size)), np.zeros((size, size)), lane_zeros(size, padded(size))]
        return cls(*settings, *arrays)


@called
def clear(gradient: Array, hessian: Array) -> None:
    for j in range(len(gradient)):
        gradient[j] = 0.0
    flat = hessian.flat
    for j in range(hessian.size):
        flat[j] = 0.0


@called
def mirror_upper_triangle(matrix: Array) -> None:
    for j in range(len(matrix)):
        for k in range(j):
            matrix[j, k] = matrix[k, j]


@inlined
def _set_limits(search: Search, radius: float, has_cones: bool) -> bool:
    """Returns whether the point is in the tip of a cone. That takes two loadings: one alone ends smoothly."""
    limit, first, nearest, second = search.limit, search.first_angle, 1.0, 1.0
    for j in range(len(limit)):
        limit[j] = radius * (1 + abs(search.point[j]))
    for j in range(first, first + search.angles):
        limit[j] = abs(math.cos(search.point[j])) if has_cones else 1.0
        nearest, second = min(nearest, limit[j]), min(second, max(nearest, limit[j]))
    for j in range(first, first + search.angles):
        distance = max(limit[j], second) if search.loadings else limit[j]
        limit[j] = radius * min(BOUNDARY_SHARE * (distance + ON_BOUNDARY), ANGLE_STEP)
    return second < TIP


@inlined
def _hold_nested(search: Search) -> None:
    """Leave the step nothing to gain from those loadings."""
    for j in range(search.loadings):
        if abs(math.cos(search.point[j])) < TIP:
            for k in range(len(search.step)):
                search.hessian[j, k] = search.hessian[k, j] = 0.0
            search.gradient[j], search.hessian[j, j] = 0.0, 1.0


@inlined
def _newton_step(search: Search, hessian: Array, damping: float) -> tuple[float, bool]:
    """Set the step, by Gill and Murray's LDL'. Returns twice the predicted gain, and whether no pivot is negative."""
    size, ldl, solved, step = len(search.step), search.ldl, search.scratch, search.step
    bound = SMALLEST_PIVOT
    for j in range(size):
        store(ldl, (j, j - j % WIDTH), 0.0)  # what is left of the diagonal is never read, but must not grow
        for k in range(j, size):
            ldl[j, k] = hessian[j, k]
        ldl[j, j] += damping / search.limit[j] ** 2 if damping else 0.0
        solved[j], bound = -search.gradient[j], max(bound, abs(ldl[j, j]))
    decrement, is_convex = 0.0, True
    for j in range(size):
        # Right of the diagonal, row j ends as column j of L times its pivot. The diagonal ends as 1 / that pivot.
        pivot, largest = ldl[j, j], 0.0
        for i in range(j + 1, size):
            largest = max(largest, ldl[j, i] * ldl[j, i])
        inverse = 1 / max(abs(pivot), largest / bound, SMALLEST_PIVOT)
        for i in range(j + 1, size):
            multiplier = ldl[j, i] * inverse
            solved[i] -= multiplier * solved[j]
            for k in range(i - i % WIDTH, size, WIDTH):
                add_to(ldl, (i, k), -multiplier * load(ldl, (j, k)))
        ldl[j, j], step[j] = inverse, solved[j] * inverse
        if pivot < -1e-7:  # negative beyond rounding
            is_convex = False
            step[j] = math.copysign(max(abs(step[j]), 0.1), solved[j])  # leave a saddle, though its gradient is 0
            decrement -= pivot * step[j] * step[j]
        decrement += solved[j] * step[j]
    for j in range(size - 2, -1, -1):
        later = 0.0
        for i in range(size - 1, j, -1):
            later += ldl[j, i] * step[i]
        step[j] -= ldl[j, j] * later
    return decrement, is_convex


@inlined
def _step_within_limits(search: Search, hessian: Array, enough: float) -> tuple[float, float, float, bool]:
    """Damped if need be, unless Newton's decrement is already small `enough`.

    Returns that decrement, the step's longest entry, its greatest share of a limit, and whether it is plain: not
    damped, and in a convex region.
    """
    step, limit, damping, decrement, attempt = search.step, search.limit, 0.0, 0.0, 0
    while True:
        gain, is_convex = _newton_step(search, hessian, damping)
        longest = ratio = steepest = 0.0
        for j in range(len(step)):
            longest, ratio = max(longest, abs(step[j])), max(ratio, abs(step[j]) / limit[j])
            steepest = max(steepest, abs(search.gradient[j]) * limit[j])
        if attempt == 0:
            decrement, damping = gain, FIRST_DAMPING * min(gain, steepest) / 4
        is_at_saddle = not is_convex and steepest * max(1.0, ratio * ratio) < 1e-3 * decrement  # damping would stay
        is_within = is_convex and ratio < (2 if attempt else 1)
        if is_within or is_at_saddle or attempt == MOST_DAMPINGS or not enough <= decrement < np.inf:
            return decrement, longest, ratio, is_convex and attempt == 0
        attempt, damping = attempt + 1, 4 * damping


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
def _lands_near(search: Search, known: Array, length: float) -> bool:
    """Not if a loading is much nearer its boundary than there: the tip of a cone can be a minimum of its own."""
    same = mirrored = 0.0  # a factor and its negative are one model
    for j in range(search.loadings):
        angle = principal_angle(search.point[j] + length * search.step[j])
        same, mirrored = max(same, abs(angle - known[j])), max(mirrored, abs(angle + known[j]))
        if math.pi / 2 - abs(known[j]) > 3 * (math.pi / 2 - abs(angle) + ON_BOUNDARY):
            return False
    return min(same, mirrored) < MERGING_DISTANCE


@spliced
def minimize(
    likelihood: Any, rows: Any, correlation: Array, search: Search, bfgs: Array | None,
    has_cones: bool, total: float, known: Array, known_value: float,
) -> tuple[float, int]:  # fmt: skip
    """Descend from `search.trial`, on rows of `total` weight, and leave the minimum in `search.point`.

    Only a likelihood of categorical endpoints `has_cones`. The others are too smooth to repay damping.
    """
    size, tolerance = len(search.step), search.tolerance / total
    point, trial, step = search.point, search.trial, search.step
    value, earlier_value, decrement, length = np.inf, np.inf, 0.0, 0.0
    radius, has_backtracked = 1.0, False  # a factor on every limit
    is_held = search.holds_nesting
    enough = tolerance * (FLAT_SHARE if bfgs is None else 1.0)  # of a long step's decrement
    for evaluation in range(search.patience):
        if evaluation % STALL_EVALUATIONS == STALL_EVALUATIONS - 1:
            if (earlier_value - value) * total < max(STALL_GAIN, 10 * search.tolerance):  # stalled
                return value, FLAT
            earlier_value = value
        found = evaluate(likelihood, rows, correlation, trial, search.gradient, search.hessian)
        if tolerance == np.inf:
            return found, CONVERGED if found < np.inf else FAILED
        if found < value:
            if bfgs is not None:
                _track_hessian(search, bfgs, value == np.inf, length)
            radius = radius / 2 if has_backtracked and has_cones else min(2 * radius, 1.0)
            gain = np.inf if has_backtracked else value - found  # of a whole step
            value, has_backtracked = found, False
            copy(trial, point)
            is_in_tip = _set_limits(search, radius, has_cones)
            is_held = is_held and is_in_tip
            if is_held:
                _hold_nested(search)
            hessian = search.hessian if bfgs is None else bfgs
            decrement, longest, ratio, is_plain = _step_within_limits(search, hessian, enough if has_cones else np.inf)
            if not decrement < np.inf:
                return value, FAILED
            if decrement < tolerance and longest < search.small_step and ratio < 1 and is_plain and bfgs is None:
                for j in range(size):
                    point[j] += step[j]
                return value - decrement / 2, CONVERGED
            if decrement < enough:
                return value, CONVERGED if longest < search.small_step else FLAT
            length = 1 / max(1.0, ratio)
            if value > known_value and _lands_near(search, known, length):
                return value, MERGED
            if is_in_tip and radius == 1 and gain < CREEPING * (value - known_value):
                return value, MERGED
            if is_plain and ratio < 1 and decrement < HOPELESS * (value - known_value):
                return value - decrement / 2, CONVERGED
        elif value == np.inf:
            if evaluation == MOST_RETREATS or known_value < np.inf or not search.angles:
                return value, FAILED
            for j in range(search.first_angle, search.first_angle + search.angles):
                trial[j] *= RETREAT
            continue
        else:
            has_backtracked = True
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
