"""One arm's columns, coded for use as each other's predictors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jointfx.core.families import BINARY, CONTINUOUS, FAMILIES, Family
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.core.trial import Trial, Variable

# With fewer observed values than this for each level, an ordinal predictor is one linear score, not a step per level.
_ROWS_PER_STEP = 20
# An even split then has unit variance, like a standardized column, and a rare level is not blown up.
_INDICATOR_HEIGHT = 2.0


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
        if not self.family.is_latent or (levels > 2 and len(self.observed) < _ROWS_PER_STEP * levels):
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
    trial = _times_as_predictors(trial, rows)
    columns = []
    for position, (variable, values) in enumerate(variables_of(trial)):
        both_arms = values[~np.isnan(values)]
        # A spec calls a covariate or auxiliary continuous or categorical even when it is a yes or no.
        is_yes_or_no = position >= len(trial.endpoints) and len(np.unique(both_arms)) == 2
        family = BINARY if is_yes_or_no else FAMILIES.get(variable.type)
        if not np.isnan(values[rows]).all():
            columns.append(_column(variable.name, family, position, values[rows], both_arms))
    return columns


def _times_as_predictors(trial: Trial, rows: np.ndarray) -> Trial:
    """A time to an event predicts through this arm's Nelson-Aalen hazard at that time, and the event's indicator.

    Its normal score is added, for the joint models make the other endpoints linear in that.
    """
    outcomes, endpoints, added = trial.outcomes.copy(), list(trial.endpoints), {}
    for j, endpoint in enumerate(trial.endpoints):
        if endpoint.family.is_censored:
            times, censored = trial.outcomes[:, j], trial.censored[:, j]
            outcomes[:, j] = KaplanMeier.of(times[rows], censored[rows]).cumulative_hazard(times)
            endpoints[j] = Variable(endpoint.name, CONTINUOUS.name)
            added[Variable(f"event of {endpoint.name}", CONTINUOUS.name)] = ~censored
            scores = _normal_scores(outcomes[:, j], censored, rows.sum())
            added[Variable(f"normal score of {endpoint.name}", CONTINUOUS.name)] = scores
    auxiliary_values = np.column_stack([trial.auxiliary_values, *added.values()])
    trial = replace(trial, auxiliary_values=auxiliary_values, auxiliaries=(*trial.auxiliaries, *added))
    return replace(trial, outcomes=outcomes, endpoints=tuple(endpoints))


def _normal_scores(hazards: np.ndarray, censored: np.ndarray, n: int) -> np.ndarray:
    """The latent variable at an event, and its mean below a censored time."""
    survival = np.exp(-hazards).clip(max=1 - 0.5 / n)
    bounds = special.ndtri(survival)
    return np.where(censored, -np.exp(-(bounds**2) / 2) / np.sqrt(2 * np.pi) / survival, bounds)


def _column(name: str, family: Family | None, position: int, values: np.ndarray, both_arms: np.ndarray) -> ArmVariable:
    missing = np.isnan(values)
    observed = values[~missing]
    distinct = np.unique(observed)
    varying = observed if len(distinct) > 1 else both_arms
    first_change = varying[np.argmax(varying != varying[0])] - varying[0]
    scale = float(np.sign(first_change) * varying.std())
    extremes = (float(both_arms.min()), float(both_arms.max()))
    return ArmVariable(name, family, position, values, missing, float(np.median(observed)), scale, distinct, extremes)
