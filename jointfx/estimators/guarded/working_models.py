"""The working models that `guarded` can tilt by, and what one makes of the trial moved to another effect.

Row weights do the moving. They depend on arm, covariates and the primary endpoint alone, so the secondary endpoints
keep their distribution given those.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Estimand, default_estimand
from jointfx.core.registry import Registry
from jointfx.estimators.interface import first_candidate_note
from jointfx.execution.workers import in_parallel
from jointfx.inference.cost import influence_seconds, search_seconds
from jointfx.models.layout import EXACT
from jointfx.models.sample import Batch
from jointfx.models.trial_models import WEAK_LOADING, TrialModels, is_primary_unrelated

CORRECTIONS = 2  # of the first-order tilts, towards the shifts that were asked for
MOST_CORRECTED = 1.6  # a factor on a tilt each time; a shift beyond reach must not put all weight on one row
SMALL_TILT = 1e-3  # the most that a row's weight changes, for a derivative
REDUNDANT = 1e-8  # of the largest eigenvalue of the correlations of the secondary endpoints' estimates
SECONDS_PER_ENDPOINT = 1e-4


class WorkingModel(ABC):
    """Any second estimate R of the effect that has an influence function. It need not be right."""

    name: str
    phrase: str  # inside a sentence
    is_sem = False

    @abstractmethod
    def fit(self, models: TrialModels, weights: np.ndarray, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """Under (batch, n) weights: (batch, 2) estimates U and R, and their (batch, 2, n) influences. NaN if failed."""

    @abstractmethod
    def distributions(self, models: TrialModels, estimand: Estimand) -> np.ndarray:
        """(2, levels) as in `Arms`: what it says of each arm in the trial itself."""

    @abstractmethod
    def only_shrinks(self, data_sets: Sequence[TrialModels]) -> bool:
        """Whether the primary endpoint has so little part in it that R is near zero, whatever the truth is."""

    @abstractmethod
    def in_full(self, spec: dict) -> str:
        """Its `phrase` for the methods paragraph."""

    @abstractmethod
    def note(self, spec: dict) -> str:
        """What is said of it under a table, after a space."""

    def estimate(self, models: TrialModels, estimand: Estimand) -> float:
        """R in the trial itself."""
        return float(self.fit(models, models.sample.original.weights, estimand)[0][0, 1])

    def guided_by(self, first: TrialModels, weights: np.ndarray) -> "WorkingModel":
        """For all imputations, with whatever it has learnt from the first one under these weights."""
        return self

    def fit_seconds(self, models: TrialModels) -> float:
        return 0.0


class FirstSem(WorkingModel):
    name = "sem"
    phrase = "the SEM"
    is_sem = True

    def __init__(self, maxima: np.ndarray | None = None) -> None:
        self.maxima = maxima  # (shifts, any, parameters) of the first imputation, which spare the others a search

    def guided_by(self, first: TrialModels, weights: np.ndarray) -> WorkingModel:
        joint = first.joint[0]
        if len(joint.sem.layout.categorical) < 2:  # the search takes next to no time
            return self
        fits, _ = joint.fit_draws(batch := first.sample.weighted(weights), EXACT)
        return FirstSem(joint.sem.distinct_maxima(batch, fits)) if fits.converged.all() else self

    def fit(self, models: TrialModels, weights: np.ndarray, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        first_sem = models.with_first_sem(estimand.name)
        fits = first_sem.fit_draws(weights, EXACT, self.maxima)
        influences = [by_estimand[estimand.name] for by_estimand in first_sem.influences(fits, [estimand.name])]
        rows = np.stack([each.rows for each in influences], axis=1)
        rows[np.isnan([each.model_variance for each in influences]).any(axis=0)] = np.nan
        return fits.contrasts(estimand), rows

    def distributions(self, models: TrialModels, estimand: Estimand) -> np.ndarray:
        return models.original.arms[1].distributions[0]

    def only_shrinks(self, data_sets: Sequence[TrialModels]) -> bool:
        return is_primary_unrelated([models.joint[0] for models in data_sets])

    def in_full(self, spec: dict) -> str:
        return f"the first candidate SEM ({next(iter(spec['candidates']))})" if spec["candidates"] else self.phrase

    def note(self, spec: dict) -> str:
        return first_candidate_note(spec)

    def estimate(self, models: TrialModels, estimand: Estimand) -> float:
        return float(models.original.contrasts(estimand)[0, 1])

    def fit_seconds(self, models: TrialModels) -> float:
        return search_seconds(models, is_exact=True) + influence_seconds(models, models.joint[0].sem)


class Surrogate(WorkingModel):
    """Treatment reaches the primary endpoint only through the secondary ones (Prentice 1989).

    With D their saturated estimates, R = b'D, where b = Var(D)^-1 Cov(D, U) is the regression of U's influence on D's.
    It is over participants in every design: a few clusters would give slopes that fit their chance differences.
    """

    name = "surrogate"
    phrase = "the surrogate model"

    def fit(self, models: TrialModels, weights: np.ndarray, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """R's influence is b' psi_D + D' Var(D)^-1 psi_D (psi_U - b' psi_D), of which the second term is b's."""
        batch = models.sample.weighted(weights)
        saturated, influences = models.univariate.estimates_under(batch, estimand)
        effects, predictors = _secondary_effects(models, batch)
        coefficients = _least_squares(predictors, weights)
        slopes = np.einsum("bkn,bn->bk", coefficients, influences * weights)
        explained = np.einsum("bk,bkn->bn", slopes, predictors)
        through_slopes = np.einsum("bk,bkn->bn", effects, coefficients) * (influences - explained)

        has_predictors = np.count_nonzero(predictors, axis=(1, 2)) > 0
        implied = np.where(has_predictors, (slopes * effects).sum(axis=1), saturated)
        own = np.where(has_predictors[:, None], explained + through_slopes, influences)
        return np.column_stack([saturated, implied]), np.stack([influences, own], axis=1)

    def distributions(self, models: TrialModels, estimand: Estimand) -> np.ndarray:
        """The saturated ones, moved apart along a straight line to where their contrast would be R."""
        analysis, saturated = models.univariate, models.univariate.original_fit.arms.distributions[0]
        influence, estimate = analysis.influence(estimand), analysis.estimate(estimand)
        if not (np.isfinite(estimate) and influence @ influence > 0):
            return saturated
        weights = 1 + SMALL_TILT * influence[None] / np.abs(influence).max()
        batch, arm_sums = models.sample.weighted(weights), models.outcome.arm_sums(weights)
        tilted = analysis.fit(batch, arm_sums, [estimand.name], EXACT, analysis.original_fit).arms
        slopes = (tilted.distributions[0] - saturated) / (estimand.contrast(tilted)[0] - estimate)
        slopes -= arm_sums.counts[0] @ slopes / models.sample.n
        return saturated + slopes * (self.estimate(models, estimand) - estimate)

    def only_shrinks(self, data_sets: Sequence[TrialModels]) -> bool:
        return bool(np.mean([_share_explained(models) for models in data_sets]) < WEAK_LOADING**2)

    def in_full(self, spec: dict) -> str:
        return (
            "a surrogate model, in which treatment reaches the primary endpoint only through the secondary ones "
            "(Prentice, 1989), fitted to the influence functions of those that had a finite estimate"
        )

    def note(self, spec: dict) -> str:
        return (
            " Its model is the surrogate model, in which treatment reaches the primary endpoint only through the "
            "secondary ones; its weight is on that."
        )

    def fit_seconds(self, models: TrialModels) -> float:
        return len(models.trial.endpoints) * SECONDS_PER_ENDPOINT


def _secondary_effects(models: TrialModels, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """(batch, k) D and its (batch, k, n) influences, in standard errors. One that has none is all zero."""
    count = len(models.trial.endpoints) - 1
    effects, influences = np.zeros((len(batch), count)), np.zeros((len(batch), count, models.sample.n))
    for j, family in models.trial.families[1:]:
        estimates, rows = models.analysis_of(j).estimates_under(batch, default_estimand(family))
        std_errors = np.sqrt((rows**2 * batch.weights).sum(axis=1))
        usable = np.isfinite(estimates + std_errors) & (std_errors > 0)
        effects[usable, j - 1] = estimates[usable] / std_errors[usable]
        influences[usable, j - 1] = rows[usable] / std_errors[usable, None]
    return effects, influences


def _least_squares(predictors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(X' W X)^-1 X' for (batch, k, n) predictors, of which some may be copies of others."""
    return np.linalg.pinv((predictors * weights[:, None]) @ predictors.mT, REDUNDANT, hermitian=True) @ predictors


def _share_explained(models: TrialModels) -> float:
    """Of the variance of the primary endpoint's influence, as an adjusted R squared. NaN if it has none."""
    batch, influences = models.sample.original, models.univariate.influence(ESTIMANDS[models.estimands[0]])
    _, predictors = _secondary_effects(models, batch)
    explained = (_least_squares(predictors, batch.weights)[0] @ influences) @ predictors[0]
    degrees, total = models.sample.residual_df, influences @ influences
    if not (predictors.any() and total > 0):
        return np.nan
    return 1 - np.square(influences - explained).sum() / total * degrees / max(degrees - predictors.shape[1], 1)


SEM, SURROGATE = FirstSem(), Surrogate()
WORKING_MODELS: Registry[WorkingModel] = Registry(SEM, SURROGATE)


@dataclass(frozen=True, eq=False)
class MovedTrials:
    """By shift. Pairs are the saturated estimate, then the working model's; NaN where a fit failed."""

    estimates: np.ndarray  # (shifts, 2)
    covariances: np.ndarray  # (shifts, 2, 2) under the design
    slopes: np.ndarray  # (shifts,) of the working model's estimate in the saturated one, as the trial is moved
    skewness: np.ndarray  # (shifts,) of the saturated estimate's distribution


def move_each(
    model: WorkingModel, data_sets: Sequence[TrialModels], estimand: Estimand, shifts: np.ndarray
) -> list[MovedTrials]:
    if len(data_sets) > 1:
        model = model.guided_by(data_sets[0], _weights_for(data_sets[0], estimand, shifts))
    return in_parallel(lambda models: move(model, models, estimand, shifts), data_sets, "Finding the guarded interval")


def move(model: WorkingModel, models: TrialModels, estimand: Estimand, shifts: np.ndarray) -> MovedTrials:
    """Shift the saturated estimate by about so much, and fit the working model afresh each time.

    With psi a unit's influence on the saturated estimate, the skewness is sum of psi^3 / (sum of psi^2)^(3/2).
    """
    weights, design = _weights_for(models, estimand, shifts), models.trial.design
    estimates, rows = model.fit(models, weights, estimand)
    products = (rows * weights[:, None]) @ rows.mT
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = products[:, 0, 1] / products[:, 0, 0]
        units, copies = design.by_unit(rows, weights)
        skewness = (copies * units[:, 0] ** 3).sum(axis=1) / (copies * units[:, 0] ** 2).sum(axis=1) ** 1.5
    return MovedTrials(estimates, design.covariances(models.trial.arm, rows, weights), slopes, skewness)


def _weights_for(models: TrialModels, estimand: Estimand, shifts: np.ndarray) -> np.ndarray:
    """Exponential tilting along the saturated estimate's influence: the least change that moves it so far."""
    influence, in_arm = models.univariate.original_influences[estimand.name].rows[0], models.outcome.in_arm
    estimate = models.univariate.estimate(estimand)

    def tilted(tilts: np.ndarray) -> np.ndarray:
        weights = np.exp(np.outer(tilts, influence))
        return weights * (in_arm.sum(axis=0) / (weights @ in_arm) @ in_arm.T)

    tilts = shifts / (influence @ influence)
    for _ in range(CORRECTIONS):
        reached = models.saturated_estimates(tilted(tilts), estimand) - estimate
        factors = np.divide(shifts, reached, out=np.ones(len(shifts)), where=shifts * reached > 0)
        tilts = tilts * factors.clip(1 / MOST_CORRECTED, MOST_CORRECTED)
    return tilted(tilts)
