"""A trial's columns as predictors: covariates are filled in, skewed ones get scores, and each arm's are coded."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jointfx.core.families import FAMILIES, Family
from jointfx.core.trial import Trial, Variable

# With fewer observed values than this for each level, an ordinal predictor is one linear score, not a step per level.
_ROWS_PER_STEP = 20
# An even split then has unit variance, like a standardized column, and a rare level is not blown up.
_INDICATOR_HEIGHT = 2.0
FEWEST_IN_OWN_LEVEL = 5  # the coefficient of a smaller level would absorb much of what its members say of the effect
NOT_RECORDED = "not recorded"
# A column is far from normal if its normal scores leave more of its variance than the first plus the second over n.
UNEXPLAINED_SHARE, UNEXPLAINED_BY_CHANCE = 0.05, 3.0


@dataclass(frozen=True, eq=False)
class ArmVariable:
    """A variable in one arm, where it has at least one observed value."""

    name: str
    family: Family | None  # None for unordered categories
    position: int  # among the endpoints, covariates and auxiliaries, in that order
    values: np.ndarray  # (rows,) NaN where missing
    missing: np.ndarray  # (rows,) bool
    centre: float
    scale: float  # signed, so that a column and its negative are standardized alike; 0 if constant in the trial
    distinct: np.ndarray  # the values observed in this arm, ascending
    extremes: tuple[float, float]  # the lowest and highest observed in either arm
    has_own_errors: bool = False  # it is imputed with its own residuals, and not with normal ones
    responder: int | None = None  # of a score: the position of the responder endpoint that is imputed before it
    sides: tuple[np.ndarray, ...] = ()  # of such a score: the values in either arm of non-responders, and of responders

    @property
    def observed(self) -> np.ndarray:
        return self.values[~self.missing]

    @property
    def width(self) -> int:
        """How many predictors this column makes."""
        return self.as_predictors(np.empty(0)).shape[-1]

    def standardize(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / (self.scale or 1.0)

    def as_predictors(self, values: np.ndarray) -> np.ndarray:
        """(...,) values of this column as (..., width) numbers free of units."""
        values, levels = values[..., None], len(self.distinct)
        if levels == 1:
            return values[..., :0]
        if self.family is None:  # unlike the analysis, keep every level's dummy: the ridge must treat all alike
            return _INDICATOR_HEIGHT * (values == self.distinct)
        if not self.family.has_levels or (levels > 2 and len(self.observed) < _ROWS_PER_STEP * levels):
            return self.standardize(values)
        return _INDICATOR_HEIGHT * (values >= self.distinct[1:])


def variables_of(trial: Trial) -> list[tuple[Variable, np.ndarray]]:
    """Endpoints, covariates and auxiliaries, each with its (n,) values."""
    variables = (*trial.endpoints, *trial.covariates, *trial.auxiliaries)
    values = (*trial.outcomes.T, *trial.covariate_values.T, *trial.auxiliary_values.T)
    return list(zip(variables, values, strict=True))


def arm_variables(trial: Trial, arm: int) -> list[ArmVariable]:
    """The columns with an observed value in this arm; none if the arm lacks no endpoint and no covariate."""
    rows = trial.arm == arm
    if trial.complete_rows[rows].all():
        return []
    trial, responders = _as_predictors(trial, arm), trial.responders
    columns = {}
    for position, (variable, values) in enumerate(variables_of(trial)):
        both_arms = values[~np.isnan(values)]
        # A spec calls a covariate or auxiliary continuous or categorical even when it is a yes or no.
        is_yes_or_no = position >= len(trial.endpoints) and len(np.unique(both_arms)) == 2
        family = FAMILIES.get("binary" if is_yes_or_no else variable.type)
        if not np.isnan(values[rows]).all():
            columns[position] = _column(variable.name, family, position, values[rows], both_arms)
    for each in (each for each in responders if each.score in columns):
        if each.leads:
            sides = tuple(trial.outcomes[trial.outcomes[:, each.endpoint] == side, each.score] for side in (0, 1))
            columns[each.score] = replace(columns[each.score], responder=each.endpoint, sides=sides)
        else:
            del columns[each.endpoint]
    return list(columns.values())


def _as_predictors(trial: Trial, arm: int) -> Trial:
    """Each endpoint is replaced by the first column that stands for it, and any others become auxiliaries."""
    columns = [family.as_predictors(trial, j, arm) for j, family in trial.families]
    endpoints, outcomes = zip(*(first for first, *_ in columns), strict=True)
    trial = replace(trial, outcomes=np.column_stack(outcomes), endpoints=endpoints)
    return trial.with_auxiliaries([column for _, *others in columns for column in others])


def _column(name: str, family: Family | None, position: int, values: np.ndarray, both_arms: np.ndarray) -> ArmVariable:
    missing = np.isnan(values)
    observed = values[~missing]
    distinct = np.unique(observed)
    varying = observed if len(distinct) > 1 else both_arms
    first_change = varying[np.argmax(varying != varying[0])] - varying[0]
    scale = float(np.sign(first_change) * varying.std())
    extremes = (float(both_arms.min()), float(both_arms.max()))
    return ArmVariable(name, family, position, values, missing, float(np.median(observed)), scale, distinct, extremes)


def with_covariates_filled(trial: Trial) -> Trial:
    """A number gets the mean of both arms together, and a category a level of its own (White and Thompson 2005).

    Randomization protects an adjusted estimate only while the covariates are independent of arm. A value imputed
    within arm, or from anything measured later, is not.
    """
    values, covariates = trial.covariate_values.copy(), list(trial.covariates)
    has_primary = ~np.isnan(trial.outcomes[:, 0])
    for index, (covariate, column) in enumerate(zip(trial.covariates, values.T, strict=True)):
        missing = np.isnan(column)
        if not missing.any():
            continue
        if covariate.type == "continuous":
            column[missing] = column[~missing].mean()
        elif np.count_nonzero(missing & has_primary) >= FEWEST_IN_OWN_LEVEL:
            column[missing] = len(covariate.levels)
            covariates[index] = replace(covariate, levels=(*covariate.levels, NOT_RECORDED))
        else:
            column[missing] = np.bincount(column[~missing].astype(int)).argmax()
    return replace(trial, covariate_values=values, covariates=tuple(covariates))


def with_normal_scores(trial: Trial) -> Trial:
    """Each predictor of a missing primary endpoint that is far from normal gets its normal scores beside it.

    A straight line through a long tail extrapolates badly. With both forms, the regression can follow either the
    column or something like its logarithm. Where the column is missing, its scores are imputed as one more variable.
    """
    if not np.isnan(trial.outcomes[:, 0]).any():
        return trial
    added, scores_of_responders = {}, {each.cut.score for each in trial.responders if each.leads}
    for variable, values in variables_of(trial)[1:]:
        if variable.type != "continuous" or variable.name in scores_of_responders:
            continue
        scores, is_far = np.full(trial.n, np.nan), False
        for arm in (0, 1):
            known = (trial.arm == arm) & ~np.isnan(values)
            scores[known] = normal_scores(values[known])
            is_far |= _is_far_from_normal(values[known], scores[known])
        if is_far:
            added[Variable(f"normal score of {variable.name}", "continuous")] = scores
    return trial.with_auxiliaries(list(added.items()))


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Phi^-1((mid-rank - 1/2) / n)"""
    _, kind, counts = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((counts.cumsum() - counts / 2) / max(len(values), 1))[kind]


def _is_far_from_normal(values: np.ndarray, scores: np.ndarray) -> bool:
    """By Shapiro and Francia's statistic."""
    if len(np.unique(values)) < 3:
        return False
    unexplained = 1 - np.corrcoef(values, scores)[0, 1] ** 2
    return bool(unexplained > UNEXPLAINED_SHARE + UNEXPLAINED_BY_CHANCE / len(values))


def with_own_errors(columns: list[ArmVariable]) -> list[ArmVariable]:
    """If the primary endpoint is far from normal, its errors are unlikely to have one variance."""
    return [
        replace(each, has_own_errors=_is_far_from_normal(each.observed, normal_scores(each.observed)))
        if each.position == 0
        else each
        for each in columns
    ]
