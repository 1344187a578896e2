"""A regression's second-order expansion in its coefficients c, which can stand in for its rows.

value = (c, 1)' Q (c, 1) / 2
"""

from jointfx.models.kernels.compiled import Array, kernel
from jointfx.models.kernels.patterns import FitRows


@kernel
def keep_expansion(rows: FitRows, x: Array, value: float, gradient: Array, hessian: Array) -> None:
    """Around x, if the rows have room for it."""
    quadratic, last, constant = rows.quadratic, len(x), 2 * value
    if len(quadratic) == 0:
        return
    for j in range(last):
        linear = gradient[j]
        for k in range(last):
            quadratic[j, k] = hessian[j, k]
            linear -= hessian[j, k] * x[k]
        rows.centre[j], quadratic[j, last], quadratic[last, j] = x[j], linear, linear
        constant -= (linear + gradient[j]) * x[j]
    quadratic[last, last] = constant


@kernel
def from_expansion(rows: FitRows, x: Array, gradient: Array, hessian: Array) -> float:
    quadratic, last = rows.quadratic, len(x)
    twice = quadratic[last, last]
    for j in range(last):
        derivative = quadratic[j, last]
        for k in range(last):
            hessian[j, k] = quadratic[j, k]
            derivative += quadratic[j, k] * x[k]
        rows.centre[j], gradient[j] = x[j], derivative
        twice += (derivative + quadratic[j, last]) * x[j]
    return twice / 2
