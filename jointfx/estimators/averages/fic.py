"""Model averaging by a focused information criterion: the least estimated mean squared error of each estimand."""

import numpy as np

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.estimators.averages.average import Average, Weights, focused_weights
from jointfx.inference.cost import influence_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sample import Resamples
from jointfx.models.trial_models import ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults


class FicAverage(Average):
    name = "fic"
    label = "FIC"
    phrase = "the FIC average"
    meaning = "FIC averages the saturated and SEM estimates to minimize estimated mean squared error."
    is_focused = True

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        models = fitted.data_sets[data_set]
        return _weights(models, models.original)

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        return _weights(models, fits)

    def draw_seconds(self, models: TrialModels) -> float:
        return sum(influence_seconds(models, joint.sem) for joint in models.joint)

    def methods(self, results: AnalysisResults) -> str:
        return "The FIC estimate averaged the saturated and SEM estimates by a focused information criterion (FIC)."


def _weights(models: TrialModels, fits: ModelFits) -> Weights:
    """An infinite estimand takes the weights of the family's default; if that is infinite, the saturated model."""
    default = estimands_for(models.univariate.variable.family)[0]
    estimands = list(dict.fromkeys([default, *models.estimands]))
    saturated, *sems = models.influences(fits, estimands)
    found: dict[str, np.ndarray] = {}
    for name in estimands:
        estimates = fits.contrasts(ESTIMANDS[name])
        is_finite = np.isfinite(estimates).all(axis=1, keepdims=True)
        estimates = np.where(is_finite, estimates, 0.0)
        rows = np.stack([influence[name].rows for influence in (saturated, *sems)], axis=1)
        units, copies = models.trial.design.by_unit(rows, fits.batch.weights)
        gaps = estimates[:, 1:] - estimates[:, :1]
        weights = focused_weights(copies, units[:, 0], units[:, 1:], gaps)
        found[name] = np.where(is_finite, weights, found.get(default, np.eye(1 + len(sems))[0]))
    return {name: found[name] for name in models.estimands}
