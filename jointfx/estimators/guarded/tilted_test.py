"""A two-sided test whose error is split unevenly between its tails, and the interval that inverts it.

Everything is on the scale of z, the saturated test of an effect as a normal deviate: positive where the estimate is
above that effect. With a tilt b that is independent of z, the p-value

    Phi(b/2 - |z + b/2|) + Phi(-b/2 - |z + b/2|)

is uniform, whatever b is. A positive tilt spends more of the error on positive z.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.roots import root

GRID_POINTS = 65  # between the nearest and the farthest place for a limit
CLEARANCE = 0.25  # in z: a knot this near to a borrowed one gives way to it


@dataclass(frozen=True)
class ErrorSplit:
    alpha: float
    one_sided: float  # the most of it that may fall on one side

    @cached_property
    def even(self) -> float:
        """The saturated test's critical value."""
        return -special.ndtri(self.alpha / 2)

    @cached_property
    def nearest(self) -> float:
        """The least |z| that can be rejected."""
        return -special.ndtri(self.one_sided)

    @cached_property
    def farthest(self) -> float:
        """The greatest |z| that can be accepted."""
        return -special.ndtri(self.alpha - self.one_sided)

    @cached_property
    def largest_tilt(self) -> float:
        return float(self.tilt_at(self.nearest))

    def tilt_at(self, critical: np.ndarray | float) -> np.ndarray:
        """The tilt with which the nearer critical value is this one; 0 from the saturated test's on."""
        return (-special.ndtri(self.alpha - special.ndtr(-critical)) - critical).clip(0)


@dataclass(frozen=True, eq=False)
class TiltedTest:
    split: ErrorSplit
    knots: np.ndarray  # values of z, ascending
    tilts: np.ndarray  # at those, before they are bounded; linear in between
    quantile_shifts: np.ndarray  # at those, how far skewness raises the saturated test's true quantiles

    def agreeing_with(self, other: "TiltedTest", theirs: float, ours: float) -> "TiltedTest":
        """With the tilt that the other test has at `theirs`, at `ours`: where the two test the same hypothesis."""
        kept = np.abs(self.knots - ours) > CLEARANCE
        index = np.searchsorted(self.knots[kept], ours)

        def inserted(own: np.ndarray, others: np.ndarray) -> np.ndarray:
            return np.insert(own[kept], index, np.interp(theirs, other.knots, others))

        return replace(
            self,
            knots=np.insert(self.knots[kept], index, ours),
            tilts=inserted(self.tilts, other.tilts),
            quantile_shifts=inserted(self.quantile_shifts, other.quantile_shifts),
        )

    def p(self, z: np.ndarray | float) -> np.ndarray:
        """A tilt that favours rejection is bounded so that, for all the skewness, its tail keeps to its error."""
        tilt = np.interp(z, self.knots, self.tilts)
        excess = (np.sign(z) * np.interp(z, self.knots, self.quantile_shifts)).clip(0)
        bound = self.split.tilt_at(self.split.nearest + excess * (tilt * z > 0))
        half = tilt.clip(-bound, bound) / 2
        distance = np.abs(z + half)
        return special.ndtr(half - distance) + special.ndtr(-half - distance)

    def limit(self, side: float) -> float:
        """The accepted z that is farthest from zero on this side, so that the interval spans all accepted effects."""
        grid = self._grid(side)
        last = np.flatnonzero(self.p(grid) > self.split.alpha)[-1]
        return root(lambda z: self.p(z) - self.split.alpha, grid[last], grid[last + 1], tolerance=1e-12)

    def p_value(self, z: float) -> float:
        """Raised if a z farther out is accepted, which is rare, so that it always agrees with the interval."""
        grid = self._grid(np.sign(z))
        farther = self.p(grid[np.abs(grid) > abs(z)]).max(initial=0.0)
        return float(self.p(z) if self.p(z) > self.split.alpha or farther <= self.split.alpha else farther)

    def _grid(self, side: float) -> np.ndarray:
        """A little past both ends, where the p-value can be exactly alpha, and every knot between them."""
        nearest, farthest = self.split.nearest - 1e-6, self.split.farthest + 1e-6
        knots = (side * self.knots).clip(nearest, farthest)
        return side * np.union1d(np.linspace(nearest, farthest, GRID_POINTS), knots)
