"""Every estimator as a weighted average of the models."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.estimands import RATIOS, contrast
from jointfx.inference.models import Fitted, TrialModels
from jointfx.inference.weights import bic_weights, focused_weights


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimators are the saturated one, each SEM, then `TrialModels.averages`."""

    values: np.ndarray  # (batch, estimands, estimators), with zero for no effect; NaN if failed, or if 0/0
    weights: np.ndarray  # (batch, estimands, estimators, models)
    failed: np.ndarray  # (batch, estimators)


def estimator_names(models: TrialModels) -> list[str]:
    sems = [f"sem[{candidate.name}]" for candidate in models.method.candidates] or ["sem"]
    return ["saturated", *sems, *models.averages]


def average(models: TrialModels, fitted: Fitted, gaps: np.ndarray | None, learned: np.ndarray | None) -> Estimates:
    """`gaps` are the log-likelihood gaps for `bic`, and `learned` the weights of `super_learner`, where wanted."""
    estimands, converged = models.method.estimands, fitted.converged
    count, size = converged.shape
    weights = np.empty((count, len(estimands), size + len(models.averages), size))
    weights[:, :, :size] = np.eye(size)
    for place, name in enumerate(models.averages, start=size):
        if name == "bic" and gaps is not None:
            saved = np.array([joint.parameters_saved for joint in models.joint])
            weights[:, :, place] = bic_weights(gaps, saved, models.sample.n)[:, None]
        elif name == "super_learner" and learned is not None:
            weights[:, :, place] = learned[:, None]
        else:
            weights[:, :, place] = _focused(models, fitted)
    failed = np.isnan(weights.sum(axis=(1, 3)))
    failed[:, :size] = ~converged
    failed[:, size:] |= ~converged.all(axis=1, keepdims=True)

    values = weighted_sum(weights, fitted.contrasts(estimands)[:, :, None])
    for e, estimand in enumerate(estimands):
        if estimand in RATIOS:
            risks = np.stack([arms.means for arms in fitted.arms], axis=2)
            averaged = weighted_sum(weights[:, e, :, None], risks[:, None]).clip(0, 1)
            values[:, e] = contrast(estimand, averaged.reshape(-1, 2, 1)).reshape(count, -1)
    return Estimates(np.where(failed[:, None], np.nan, values), weights, failed)


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the last axis. A model without weight has no say, even if its value is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(weights == 0, 0.0, weights * values).sum(axis=-1)


def _focused(models: TrialModels, fitted: Fitted) -> np.ndarray:
    """(batch, estimands, models). An estimand that is infinite takes the weights of one that never is."""
    outcome = models.outcome
    always_finite = "risk_difference" if outcome.is_binary else "concordance" if outcome.levels else "mean_difference"
    estimands = list(dict.fromkeys([always_finite, *models.method.estimands]))
    values = fitted.contrasts(estimands)
    plain, *sems = (influence.rows for influence in models.influences(fitted, estimands))
    found: dict[str, np.ndarray] = {}
    for e, estimand in enumerate(estimands):
        is_finite = np.isfinite(values[:, e]).all(axis=1, keepdims=True)
        finite = np.where(is_finite, values[:, e], 0.0)
        sem_rows = np.stack([rows[:, e] for rows in sems], axis=1)
        weights = focused_weights(fitted.batch.weights, plain[:, e], sem_rows, finite[:, 1:] - finite[:, :1])
        found[estimand] = np.where(is_finite, weights, found.get(always_finite, np.nan))
    return np.stack([found[estimand] for estimand in models.method.estimands], axis=1)
