"""What stands in the way of imputing a trial, and what its user should know about the imputations."""

from collections.abc import Iterator

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.imputation.predictors import ArmVariable, arm_variables, variables_of, with_covariates_filled

_ARMS = ("control", "treated")
_MUCH_MISSING = 0.4  # of a column's values in one arm
_ROWS_PER_COEFFICIENT = 3  # with fewer observed rows, an imputation model is called sparse
_UNEQUAL_LEVEL = 0.01  # of the test that the arms lack a covariate equally often


def unimputable(trial: Trial) -> str | None:
    """Why the trial cannot be imputed, if so: an arm is imputed from its own values only."""
    analysed = variables_of(trial)[: len(trial.endpoints) + len(trial.covariates)]
    for position, (variable, values) in enumerate(analysed):
        for arm, name in enumerate(_ARMS):
            missing = np.isnan(values[trial.arm == arm])
            if missing.size and missing.all():
                key = "secondary" if position < len(trial.endpoints) else "covariates"
                cure = f", or take the column out of `{key}`" if position else ""
                return (
                    f'Column "{variable.name}" has no value in the {name} arm, so there is nothing to impute it from. '
                    f"Check the data and `where`{cure}."
                )
    return None


def imputation_warnings(trial: Trial) -> list[CodedWarning]:
    """Warnings about imputing a trial that can be imputed."""
    filled = with_covariates_filled(trial)
    return [*_covariate_warnings(trial), *(warning for arm in (0, 1) for warning in _arm_warnings(filled, arm))]


def _covariate_warnings(trial: Trial) -> Iterator[CodedWarning]:
    """Filling in is valid if what makes a covariate missing came before randomization."""
    for covariate, missing in zip(trial.covariates, np.isnan(trial.covariate_values).T, strict=True):
        if trial.balance_p_value(missing.astype(float)) < _UNEQUAL_LEVEL:
            control, treated = np.bincount(trial.arm[missing], minlength=2)
            yield CodedWarning(
                "covariate_missing_by_arm",
                f'"{covariate.name}" is missing more often in one arm than chance explains ({treated:,} treated, '
                f"{control:,} control). If it was recorded or lost after randomization, adjusting for it can bias "
                "every row. Compare with the analysis without it.",
            )


def _arm_warnings(trial: Trial, arm: int) -> Iterator[CodedWarning]:
    columns, where = arm_variables(trial, arm), f"the {_ARMS[arm]} arm"
    if not columns:
        return
    analysed, used = len(trial.endpoints) + len(trial.covariates), {column.position for column in columns}
    if unused := [f'"{each.name}"' for index, each in enumerate(trial.auxiliaries, analysed) if index not in used]:
        yield CodedWarning(
            "auxiliary_unused",
            f"No value of {', '.join(unused)} was observed in {where}, so it does not help to impute there. "
            "Check the data if that is unexpected.",
        )

    imputed = [column for column in columns if column.position < analysed and column.missing.any()]
    if heavy := [column for column in imputed if column.missing.mean() > _MUCH_MISSING]:
        yield CodedWarning(
            "much_missing",
            f"Over {_MUCH_MISSING:.0%} of the values are imputed in {where} for {_observed_counts(heavy)}. "
            "The result leans on their being missing at random: try `missing.delta`, and more `missing.imputations`.",
        )
    width = sum(column.width for column in columns)
    if thin := [c for c in imputed if len(c.observed) < _ROWS_PER_COEFFICIENT * (1 + width - c.width)]:
        yield CodedWarning(
            "imputation_sparse",
            f"In {where} there are few values to learn from for {_observed_counts(thin)}, so the imputation model "
            "is shrunk towards the arm's average. Fewer auxiliaries or covariates would help.",
        )
    if alike := [c for c in imputed if c.position < len(trial.endpoints) and len(c.distinct) == 1]:
        yield CodedWarning(
            "imputation_one_value",
            f"In {where} every observed value is the same for {_observed_counts(alike)}, so nearly all imputed values "
            "repeat it. For the primary endpoint, `missing.delta` shows what other values would do.",
        )


def _observed_counts(columns: list[ArmVariable]) -> str:
    return ", ".join(f'"{c.name}" ({len(c.observed):,} of {len(c.values):,} observed)' for c in columns)
