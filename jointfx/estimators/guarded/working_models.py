"""The working models that `guarded` can tilt by, and what one makes of the trial moved to another effect.

Row weights do the moving. They depend on arm, covariates and the primary endpoint alone, so the secondary endpoints
keep their distribution given those.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import Estimand
from jointfx.core.registry import Registry
from jointfx.inference.cost import influence_seconds, search_seconds
from jointfx.models.layout import EXACT
from jointfx.models.trial_models import JointModels, TrialModels

CORRECTIONS = 2  # of the first-order tilts, towards the shifts that were asked for
MOST_CORRECTED = 1.6  # a factor on a tilt each time; a shift beyond reach must not put all weight on one row


class WorkingModel(ABC):
    """Any second estimate R of the effect that has an influence function. It need not be right."""

    name: str

    @abstractmethod
    def phrase(self, spec: dict) -> str:
        """Inside a sentence."""

    @abstractmethod
    def fit(self, models: TrialModels, weights: np.ndarray, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """Under (batch, n) weights: (batch, 2) estimates U and R, and their (batch, 2, n) influences. NaN if failed."""

    @abstractmethod
    def distributions(self, models: TrialModels) -> np.ndarray:
        """(2, levels) as in `Arms`: what it says of each arm in the trial itself."""

    def sems(self, models: TrialModels) -> Sequence[JointModels]:
        return ()

    def fit_seconds(self, models: TrialModels) -> float:
        return 0.0


class FirstSem(WorkingModel):
    name = "sem"

    def phrase(self, spec: dict) -> str:
        return f"the first candidate SEM ({next(iter(spec['candidates']))})" if spec["candidates"] else "the SEM"

    def fit(self, models: TrialModels, weights: np.ndarray, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        first_sem = models.with_first_sem(estimand.name)
        fits = first_sem.fit_draws(weights, EXACT)
        influences = [by_estimand[estimand.name] for by_estimand in first_sem.influences(fits, [estimand.name])]
        rows = np.stack([each.rows for each in influences], axis=1)
        rows[np.isnan([each.model_variance for each in influences]).any(axis=0)] = np.nan
        return fits.contrasts(estimand), rows

    def distributions(self, models: TrialModels) -> np.ndarray:
        return models.original.arms[1].distributions[0]

    def sems(self, models: TrialModels) -> Sequence[JointModels]:
        return models.joint[:1]

    def fit_seconds(self, models: TrialModels) -> float:
        return search_seconds(models) + influence_seconds(models, models.joint[0].sem)


WORKING_MODELS: Registry[WorkingModel] = Registry(FirstSem())


@dataclass(frozen=True, eq=False)
class MovedTrials:
    """By shift. Pairs are the saturated estimate, then the working model's; NaN where a fit failed."""

    estimates: np.ndarray  # (shifts, 2)
    covariances: np.ndarray  # (shifts, 2, 2) under the design
    slopes: np.ndarray  # (shifts,) of the working model's estimate in the saturated one, as the trial is moved
    skewness: np.ndarray  # (shifts,) of the saturated estimate's distribution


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
