"""Where a shift of the imputed primary endpoint changes the conclusion."""

from collections.abc import Mapping, Sequence
from typing import Literal

from jointfx.core.estimands import no_effect
from jointfx.results.analysis import Estimate, Sensitivity, ShiftedEstimate, TippingPoint


def conclusion(row: Estimate) -> int | None:
    """The side of no effect that the interval lies on: 1, -1, or 0 if it includes it."""
    if row.conf_low is None or row.conf_high is None:
        return None
    null = no_effect(row.estimand)
    return (row.conf_low > null) - (row.conf_high < null)


def sensitivity(
    arm: Literal["treated", "control"], unshifted: Sequence[Estimate], shifted: Mapping[float, Sequence[Estimate]]
) -> Sensitivity:
    by_delta = dict(sorted({0.0: unshifted, **shifted}.items()))
    tipping_points = []
    for place, row in enumerate(unshifted):
        side = conclusion(row)
        tipped = [delta for delta, rows in by_delta.items() if conclusion(rows[place]) not in (side, None)]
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
