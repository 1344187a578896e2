"""Where a shift of the imputed primary endpoint changes the conclusion."""

from collections.abc import Mapping, Sequence
from typing import Literal

from jointfx.results.analysis import Estimate, Sensitivity, ShiftedEstimate, TippingPoint


def sensitivity(
    arm: Literal["treated", "control"], deltas: Sequence[float], shifted: Mapping[float, Sequence[Estimate]]
) -> Sensitivity:
    """A delta without rows of its own had nothing to shift."""
    unshifted = shifted[0.0]
    by_delta = {delta: shifted.get(delta, unshifted) for delta in sorted({0.0, *map(float, deltas)})}
    tipping_points = []
    for place, row in enumerate(unshifted):
        side = row.conclusion
        tipped = [delta for delta, rows in by_delta.items() if rows[place].conclusion not in (side, None)]
        tipping_points.append(
            TippingPoint(
                estimand=row.estimand,
                estimator=row.estimator,
                excludes_no_effect=None if side is None else side != 0,
                delta_below=max((delta for delta in tipped if delta < 0 and side is not None), default=None),
                delta_above=min((delta for delta in tipped if delta > 0 and side is not None), default=None),
            )
        )
    estimates = [ShiftedEstimate(delta=delta, **dict(row)) for delta, rows in by_delta.items() for row in rows]
    return Sensitivity(arm=arm, estimates=estimates, tipping_points=tipping_points)
