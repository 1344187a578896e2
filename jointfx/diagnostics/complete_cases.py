"""What a complete-case analysis gives up: the ordinary analysis of everyone whose primary endpoint is known."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.core.wording import counted
from jointfx.estimators import SATURATED
from jointfx.estimators.effects import estimate_rows
from jointfx.inference.fitted import FittedTrial
from jointfx.results.analysis import Estimate


def all_with_primary(trial: Trial | None, settings: Settings, subgroup: str) -> list[Estimate]:
    """A missing covariate is set to the mean, or to a level of its own, which is valid in a randomized trial."""
    if trial is None:
        return []
    trial = trial.rows(
        np.lexsort([*trial.covariate_values.T, trial.censored[:, 0], trial.outcomes[:, 0], trial.arm])
    )  # whatever the file's order
    values, covariates = trial.covariate_values.copy(), list(trial.covariates)
    for place, (covariate, column) in enumerate(zip(trial.covariates, values.T, strict=True)):
        column[np.isnan(column)] = len(covariate.levels) if covariate.levels else np.nanmean(column)
        covariates[place] = replace(covariate, levels=(*covariate.levels, "missing"))
    alone = Trial.of(
        trial.arm, trial.outcomes[:, :1], trial.endpoints[:1], values, tuple(covariates), trial.censored[:, :1]
    )
    alone = replace(alone, cluster_labels=trial.cluster_labels)
    return estimate_rows(FittedTrial([alone], replace(settings, estimators=(SATURATED.name,), candidates=())), subgroup)


def complete_case_warnings(
    rows: Sequence[Estimate], everyone: Sequence[Estimate], can_impute: bool
) -> Iterator[CodedWarning]:
    if not everyone:
        return
    saturated, full = rows[0], everyone[0]
    worth = ""
    if saturated.std_error and full.std_error:
        ess = saturated.n * (saturated.std_error / full.std_error) ** 2
        worth = f" With no borrowing at all, the saturated estimate from all {full.n:,} has an ESS of {ess:,.0f}."
    cure = "Remove `missing.method` to impute their other values." if can_impute else "Report that estimate too."
    yield CodedWarning(
        "known_primary_left_out",
        f"`complete_case` leaves out {counted(full.n - saturated.n, 'participant')} whose primary endpoint is known, "
        f"which can cost precision and bias every row.{worth} {cure}",
    )
