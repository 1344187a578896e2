"""The one optimizer: Newton's method with a modified Cholesky factor, which also walks away from saddle points."""

import math
from typing import Any, NamedTuple

import numpy as np

from jointfx.models.kernels.compiled import inlined, kernel, spliced

FAILED, CONVERGED, FLAT, MERGED = range(4)
"""FLAT: nothing is left to gain, but along some direction the minimum is at infinity or is not unique.
MERGED: the search was about to end in a minimum that is already known."""

MAX_EVALUATIONS = 1000
PATIENCE = 50  # evaluations in which the log-likelihood has to gain CREEP
CREEP = 1e-3
SMALL_STEP = 0.03
ANGLE_STEP = 0.6
MERGING_DISTANCE = 0.08
SMALLEST_PIVOT = 1e-12


def evaluate(
    family: Any, rows: Any, correlation: np.ndarray, x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> float:
    """Minus the mean log-likelihood at x (inf where impossible), and its derivatives. Each family implements it."""
    raise NotImplementedError


class Search(NamedTuple):
    """The optimizer's settings and scratch space."""

    angles: int  # how many of the leading parameters are angles
    secant: bool  # the family's curvature is only a first guess, to be updated by BFGS
    tolerance: float  # on twice the log-likelihood still to be gained; infinite to evaluate without moving
    point: np.ndarray
    trial: np.ndarray
    step: np.ndarray
    gradient: np.ndarray
    last_gradient: np.ndarray
    pivots: np.ndarray
    curvature: np.ndarray
    guess: np.ndarray
    factor: np.ndarray

    @classmethod
    def new(cls, size: int, angles: int, secant: bool, tolerance: float) -> "Search":
        return cls(angles, secant, tolerance, *np.zeros((6, size)), *np.zeros((3, size, size)))


@kernel
def clear(gradient: np.ndarray, curvature: np.ndarray) -> None:
    for j in range(len(gradient)):
        gradient[j] = 0.0
    flat = curvature.flat
    for j in range(curvature.size):
        flat[j] = 0.0


@kernel
def mirror_upper_triangle(matrix: np.ndarray) -> None:
    for j in range(len(matrix)):
        for k in range(j):
            matrix[j, k] = matrix[k, j]


@inlined
def _newton_step(search: Search, curvature: np.ndarray) -> tuple[float, bool]:
    """Set the step, by Gill and Murray's LDL'. Returns twice the predicted gain, and whether x is in a bowl."""
    size, factor, pivots, step = len(search.step), search.factor, search.pivots, search.step
    bound = SMALLEST_PIVOT
    for j in range(size):
        bound = max(bound, abs(curvature[j, j]))
    gain, in_bowl = 0.0, True
    for j in range(size):
        # Row j holds L below the diagonal; the upper triangle holds the same entries times their pivots.
        pivot, pull = curvature[j, j], -search.gradient[j]
        for k in range(j):
            pivot -= factor[j, k] * factor[k, j]
            pull -= factor[j, k] * pivots[k]
        largest = 0.0
        for i in range(j + 1, size):
            entry = curvature[j, i]
            for k in range(j):
                entry -= factor[j, k] * factor[k, i]
            factor[j, i] = entry
            largest = max(largest, entry * entry)
        inverse = 1 / max(abs(pivot), largest / bound, SMALLEST_PIVOT)
        for i in range(j + 1, size):
            factor[i, j] = factor[j, i] * inverse
        pivots[j], step[j] = pull, pull * inverse
        if pivot < -1e-7:
            in_bowl = False
            step[j] = math.copysign(max(abs(step[j]), 0.1), pull)
            gain -= pivot * step[j] * step[j]
        gain += pull * step[j]
    for j in range(size - 2, -1, -1):
        for i in range(j + 1, size):
            step[j] -= factor[i, j] * step[i]
    return gain, in_bowl


@kernel
def _update_guess(guess: np.ndarray, step: np.ndarray, length: float, change: np.ndarray, image: np.ndarray) -> None:
    """Powell's damped BFGS update, after a move of `length * step` that changed the gradient by `change`."""
    expected = found = 0.0
    for j in range(len(step)):
        image[j] = 0.0
        for k in range(len(step)):
            image[j] += guess[j, k] * step[k] * length
        expected += image[j] * step[j] * length
        found += change[j] * step[j] * length
    if expected <= 0:
        return
    share = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
    for j in range(len(step)):
        change[j] = share * change[j] + (1 - share) * image[j]
    found = share * found + (1 - share) * expected
    for j in range(len(step)):
        for k in range(len(step)):
            guess[j, k] += change[j] * change[k] / found - image[j] * image[k] / expected


@inlined
def _track_curvature(search: Search, is_start: bool, length: float) -> None:
    size = len(search.step)
    if is_start:
        for j in range(size):
            for k in range(size):
                search.guess[j, k] = search.curvature[j, k]
            search.guess[j, j] += 1e-3
    else:
        for j in range(size):
            search.last_gradient[j] = search.gradient[j] - search.last_gradient[j]
        _update_guess(search.guess, search.step, length, search.last_gradient, search.pivots)
    for j in range(size):
        search.last_gradient[j] = search.gradient[j]


@kernel
def principal_angle(angle: float) -> float:
    """The angle within a quarter turn of zero that has the same sine."""
    while abs(angle) > math.pi / 2:
        angle = math.copysign(math.pi, angle) - angle
    return angle


@inlined
def _lands_near(search: Search, known: np.ndarray) -> bool:
    same = mirrored = 0.0  # a factor and its negative are one model
    for j in range(search.angles):
        angle = principal_angle(search.point[j] + search.step[j])
        same, mirrored = max(same, abs(angle - known[j])), max(mirrored, abs(angle + known[j]))
    return min(same, mirrored) < MERGING_DISTANCE


@spliced
def minimize(
    family: Any, rows: Any, correlation: np.ndarray, search: Search, total: float, known: np.ndarray, known_value: float
) -> tuple[float, int]:
    """Descend from `search.trial`, on rows of `total` weight, and leave the minimum in `search.point`."""
    size, tolerance = len(search.step), search.tolerance / total
    value, earlier_value, gain, length = np.inf, np.inf, 0.0, 0.0
    for evaluation in range(MAX_EVALUATIONS):
        if evaluation % PATIENCE == PATIENCE - 1:
            if (earlier_value - value) * total < max(CREEP, 10 * search.tolerance):
                return value, FLAT
            earlier_value = value
        found = evaluate(family, rows, correlation, search.trial, search.gradient, search.curvature)
        if tolerance == np.inf or (evaluation == 0 and not found < np.inf):
            return found, CONVERGED if found < np.inf else FAILED
        if found < value:
            value = found
            if search.secant:
                _track_curvature(search, evaluation == 0, length)
            gain, in_bowl = _newton_step(search, search.guess if search.secant else search.curvature)
            if not gain < np.inf:
                return value, FAILED
            longest = stretch = 0.0
            for j in range(size):
                search.point[j] = search.trial[j]
                limit = ANGLE_STEP if j < search.angles else 1 + abs(search.point[j])
                longest, stretch = max(longest, abs(search.step[j])), max(stretch, abs(search.step[j]) / limit)
            if gain < tolerance and longest < SMALL_STEP and not search.secant:
                for j in range(size):
                    search.point[j] += search.step[j]
                return value - gain / 2, CONVERGED
            if gain < (tolerance if search.secant else 1e-2 * tolerance):
                return value, CONVERGED if longest < SMALL_STEP else FLAT
            if in_bowl and stretch < 0.5 and value > known_value and _lands_near(search, known):
                return value, MERGED
            length = 1 / max(1.0, stretch)
        else:
            length *= 0.3
            if length * gain < max(1e-3 * tolerance, 1e-15):  # rounding or integration error hides any further gain
                return value, CONVERGED if gain * total < 1e-4 else FLAT if _is_level(search, total) else FAILED
        for j in range(size):
            search.trial[j] = search.point[j] + length * search.step[j]
    return value, FAILED


@inlined
def _is_level(search: Search, total: float) -> bool:
    squares = 0.0
    for j in range(len(search.gradient)):
        squares += search.gradient[j] ** 2
    return squares * total < 1e-3
