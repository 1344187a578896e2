"""The trial moved so that its saturated estimate is another value, and what the first SEM makes of it there.

Row weights do the moving. They depend on arm, covariates and the primary endpoint alone, so the secondary endpoints
keep their distribution given those.
"""

from dataclasses import dataclass

import numpy as np

from jointfx.core.clusters import by_unit
from jointfx.core.estimands import Estimand
from jointfx.inference.resampling import scheme_for
from jointfx.models.layout import EXACT
from jointfx.models.trial_models import TrialModels

CORRECTIONS = 2  # of the first-order tilts, towards the shifts that were asked for
MOST_CORRECTED = 1.6  # a factor on a tilt each time; a shift beyond reach must not put all weight on one row


@dataclass(frozen=True, eq=False)
class MovedTrials:
    """By shift. Pairs are the saturated estimate, then the SEM's; NaN where a fit failed."""

    estimates: np.ndarray  # (shifts, 2)
    covariances: np.ndarray  # (shifts, 2, 2) under the design
    slopes: np.ndarray  # (shifts,) of the SEM's estimate in the saturated one, as the trial is moved
    skewness: np.ndarray  # (shifts,) of the saturated estimate's distribution


def move(models: TrialModels, estimand: Estimand, shifts: np.ndarray) -> MovedTrials:
    """Shift the saturated estimate by about so much, and fit the SEM afresh each time."""
    weights, first_sem = _weights_for(models, estimand, shifts), models.with_first_sem(estimand.name)
    fits = first_sem.fit_draws(weights, EXACT)
    influences = [by_estimand[estimand.name] for by_estimand in first_sem.influences(fits, [estimand.name])]
    rows = np.stack([each.rows for each in influences], axis=1)  # (shifts, 2, n)
    rows[np.isnan([each.model_variance for each in influences]).any(axis=0)] = np.nan
    products = (rows * weights[:, None]) @ rows.mT
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = products[:, 0, 1] / products[:, 0, 0]
        units, copies = by_unit(models.sample.clusters, rows, weights)
        skewness = (copies * units[:, 0] ** 3).sum(axis=1) / (copies * units[:, 0] ** 2).sum(axis=1) ** 1.5
    covariances = scheme_for(models.trial).covariances(models.trial, rows, weights)
    return MovedTrials(fits.contrasts(estimand), covariances, slopes, skewness)


def _weights_for(models: TrialModels, estimand: Estimand, shifts: np.ndarray) -> np.ndarray:
    """Exponential tilting along the saturated estimate's influence: the least change that moves it so far."""
    influence, in_arm = models.univariate_influences[estimand.name].rows[0], models.outcome.in_arm
    estimate = estimand.contrast(models.whole.arms[0])[0]

    def tilted(tilts: np.ndarray) -> np.ndarray:
        weights = np.exp(np.outer(tilts, influence))
        return weights * (in_arm.sum(axis=0) / (weights @ in_arm) @ in_arm.T)

    tilts = shifts / (influence @ influence)
    for _ in range(CORRECTIONS):
        reached = models.saturated_estimates(tilted(tilts), estimand) - estimate
        factors = np.divide(shifts, reached, out=np.ones(len(shifts)), where=shifts * reached > 0)
        tilts = tilts * factors.clip(1 / MOST_CORRECTED, MOST_CORRECTED)
    return tilted(tilts)
