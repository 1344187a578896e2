"""How the estimates move when the imputed primary endpoint is shifted."""

from collections.abc import Iterator

from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.rows import by_estimator, effect_digits, grouped, with_interval
from jointfx.output.text import ABSENT
from jointfx.results.analysis import AnalysisResults, Design, Sensitivity, TippingPoint


def shifted_estimates(sensitivity: Sensitivity, results: AnalysisResults) -> Iterator[Table]:
    """A table for each estimand, with a row for each shift."""
    level = names.confidence_name(results.spec["confidence"])
    for estimand, rows in grouped(sensitivity.estimates, lambda row: row.estimand).items():
        digits = effect_digits(rows)
        estimators = names.in_order(row.estimator for row in rows)
        cells = {(row.delta, row.estimator): with_interval(row, digits) for row in rows}
        yield Table(
            f"{names.estimand_name(estimand).capitalize()} ({level} interval) with imputed values shifted in "
            f"the {names.arms(results)[sensitivity.arm == 'control']} arm",
            ["Shift", *map(names.estimator_name, estimators)],
            [
                [f"{delta:g}", *(cells.get((delta, estimator), ABSENT) for estimator in estimators)]
                for delta in sorted({row.delta for row in rows})
            ],
        )


def tipping_points(sensitivity: Sensitivity, design: Design) -> Iterator[Table | Paragraph]:
    units = "latent SDs" if design.primary.family.is_latent else "the primary endpoint's units as analysed"
    for estimand, points in grouped(sensitivity.tipping_points, lambda point: point.estimand).items():
        yield Table(
            f"Tipping points of the {names.estimand_name(estimand)}",
            ["", "Unshifted interval", "Tips at a shift of"],
            [
                [names.estimator_name(point.estimator), _unshifted(point), _tips(point)]
                for point in by_estimator(points)
            ],
            labels=2,
            note=f"Shifts are in {units}; only those listed were tried.",
        )
    if any(not estimator_of(row.estimator).keeps_coverage for row in sensitivity.estimates):
        yield Paragraph(
            "Judge tipping by Saturated or Guarded: a shift leaves the secondary endpoints as they are, so the other "
            "estimates, above all SEM and BIC, follow it only in part and look more robust than they are.",
            "note",
        )


def _unshifted(point: TippingPoint) -> str:
    if point.excludes_no_effect is None:
        return ABSENT
    return f"{'excludes' if point.excludes_no_effect else 'includes'} {ESTIMANDS[point.estimand].no_effect:g}"


def _tips(point: TippingPoint) -> str:
    shifts = [f"{delta:g}" for delta in (point.delta_below, point.delta_above) if delta is not None]
    return ABSENT if point.excludes_no_effect is None else " or ".join(shifts) or "none listed"
