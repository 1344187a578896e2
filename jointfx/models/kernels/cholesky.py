"""Small positive definite systems, solved in place. Only lower triangles are read and written."""

import math

from jointfx.models.kernels.compiled import Array, kernel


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
