"""What the handling of missing values does: the result against that of the observed primary endpoint, and shifted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import special

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, reference_for
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.core.wording import counted
from jointfx.estimators import SATURATED, estimator_of
from jointfx.imputation import with_covariates_filled
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test
from jointfx.results.analysis import Estimate, Sensitivity, ShiftedEstimate, TippingPoint

DISAGREEMENT_LEVEL = 0.05


def fit_primary_alone(trial: Trial, settings: Settings) -> FittedTrial:
    """`trial` is of those whose primary endpoint is known."""
    trial = trial.primary_alone()
    alone = with_covariates_filled(trial.rows(np.lexsort(trial.sort_keys)))
    return FittedTrial([alone], replace(settings, estimators=(SATURATED.name,), candidates=()))


def complete_case_warnings(
    rows: Sequence[Estimate], everyone: Sequence[Estimate], can_impute: bool
) -> Iterator[CodedWarning]:
    if not everyone or everyone[0].n <= rows[0].n:
        return
    saturated, full = rows[0], everyone[0]
    worth = ""
    if saturated.std_error and full.std_error:
        ess = saturated.n * (saturated.std_error / full.std_error) ** 2
        worth = f" The saturated estimate from all {full.n:,} is as precise as one from {ess:,.0f} complete cases."
    cure = "Remove `missing.method` to impute their other values." if can_impute else "Report that estimate too."
    yield CodedWarning(
        "known_primary_left_out",
        f"`complete_case` leaves out {counted(full.n - saturated.n, 'participant')} whose primary endpoint is known, "
        f"which can cost precision and bias every row.{worth} {cure}",
    )


def disagreement_warnings(imputed: FittedTrial, observed: FittedTrial) -> Iterator[CodedWarning]:
    """Whether the imputed estimate is further from the observed primary endpoint's than chance explains.

    The two differ by how far the imputed rows lie from the observed ones. With psi a row's influence, averaged over
    the imputations, and values missing by chance alone, that gap has the variance

        sum over arms of (n / observed) * (sum over imputed rows of psi^2)

    which includes the Monte Carlo error of the imputations. Within a unit of randomization, psi is summed first.
    """
    trial = imputed.observed
    missing = np.isnan(trial.outcomes[:, 0])
    if not (missing.any() and imputed.imputations):
        return
    estimand = reference_for(ESTIMANDS[imputed.settings.estimands[0]], trial.endpoints[0].family)
    first, second = (saturated_test(each, estimand).pooled.estimate for each in (imputed, observed))
    influences = np.mean(
        [each.univariate.original_influences[estimand.name].rows[0] for each in imputed.data_sets], axis=0
    )
    factors = np.bincount(trial.arm) / np.bincount(trial.arm, ~missing)
    terms = influences * missing * np.sqrt(factors)[trial.arm]
    variance = np.square(trial.design.units.sums(terms)).sum()
    if not (variance > 0 and np.isfinite(first - second)):
        return
    p_value = 2 * special.stdtr(max(missing.sum() - 2, 1), -abs(first - second) / np.sqrt(variance))
    if p_value < DISAGREEMENT_LEVEL:
        yield CodedWarning(
            "imputation_disagrees",
            f"The saturated {estimand.label} is {estimand.natural(first):.3g} with the imputed values, and "
            f"{estimand.natural(second):.3g} among the {observed.n:,} in whom it was observed: further apart "
            f"than chance explains (p = {p_value:.1g}). Imputing corrects a bias if dropout follows the other columns, "
            "and makes one if those are themselves missing for reasons tied to their values. Report both estimates, "
            "and try `missing.delta`.",
        )


def sensitivity(
    arm: Literal["treated", "control"], deltas: Sequence[float], shifted: Mapping[float, Sequence[Estimate]]
) -> Sensitivity:
    """A delta without rows of its own had nothing to shift."""
    unshifted = [row for row in shifted[0.0] if estimator_of(row.estimator).is_on_data_sets]
    by_delta = {
        delta: shifted[delta] if delta and delta in shifted else unshifted
        for delta in sorted({0.0, *map(float, deltas)})
    }
    tipping_points = []
    for index, row in enumerate(unshifted):
        side = row.conclusion
        tipped = [delta for delta, rows in by_delta.items() if rows[index].conclusion not in (side, None)]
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
