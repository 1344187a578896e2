"""Quadratic programs over weights that are non-negative and sum to one."""

from jointfx.models.kernels.compiled import Array, Entry

MAX_SWEEPS = 20_000  # over all pairs


@Entry
def minimize_on_simplex(quadratic: Array, linear: Array, weights: Array) -> None:
    """For each of a batch, minimize w' Q w / 2 + c' w by moving weight between pairs, from the weights given."""
    size = linear.shape[1]
    for b in range(len(linear)):
        for _ in range(MAX_SWEEPS):
            moved = 0.0
            for j in range(size):
                for k in range(j + 1, size):
                    gradient = linear[b, k] - linear[b, j]
                    for i in range(size):
                        gradient += (quadratic[b, k, i] - quadratic[b, j, i]) * weights[b, i]
                    hessian = quadratic[b, j, j] + quadratic[b, k, k] - 2 * quadratic[b, j, k]
                    if hessian > 1e-13 * (quadratic[b, j, j] + quadratic[b, k, k]):  # else equal but for rounding
                        move = max(-weights[b, k], min(-gradient / hessian, weights[b, j]))
                        weights[b, j] -= move
                        weights[b, k] += move
                        moved = max(moved, abs(move))
            if moved < 1e-10:  # no weight changes any more
                break
