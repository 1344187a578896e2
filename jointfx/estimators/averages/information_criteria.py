"""Model averaging by an information criterion: the Bayesian one, or a focused one for each estimand's squared error."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, default_estimand
from jointfx.estimators.averages.average import Average, Weights, focused_weights
from jointfx.inference.cost import influence_seconds, saturated_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sample import Resamples
from jointfx.models.saturated import MOST_CATEGORICAL
from jointfx.models.trial_models import JointModels, ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults

NO_WEIGHT = 9.0  # log odds against a SEM, beyond which its weight in a draw is about 0.0001 or less


class BicAverage(Average):
    name = "bic"
    label = "BIC"
    phrase = "the BIC average"
    meaning = "BIC averages the saturated and SEM estimates by model fit, and shares much of the SEM's risk of bias."
    needs_independent_rows = needs_saturated_likelihood = True
    left_out_code = "bic_left_out"

    def rows(self, models: TrialModels) -> list[str]:
        return [self.name] if models.most_categorical <= MOST_CATEGORICAL else []

    def trial_weights(self, fitted: FittedTrial, data_set: int, row: str) -> Weights:
        models = fitted.data_sets[data_set]
        return bic_weights(models, [joint.log_likelihood_ratio for joint in models.joint])

    def draw_weights(self, models: TrialModels, fits: ModelFits, resamples: Resamples, row: str) -> Weights:
        each = zip(models.joint, fits.sems, fits.saturated, strict=True)
        ratios = [
            joint.log_likelihood_ratios(fits.batch, sem, saturated, _penalty(joint) + NO_WEIGHT)
            for joint, sem, saturated in each
        ]
        return bic_weights(models, ratios)

    def draw_seconds(self, models: TrialModels) -> float:
        return sum(map(saturated_seconds, models.joint))

    def early_warnings(self, models: TrialModels) -> Iterator[CodedWarning]:
        if not self.rows(models):
            yield CodedWarning(
                "bic_left_out",
                "`bic` and the fit test are left out: they need the saturated likelihood, which is computed for up to "
                f"{MOST_CATEGORICAL} categorical endpoints, and there are {models.most_categorical}. `fic` needs no "
                "such likelihood.",
            )

    def methods(self, results: AnalysisResults) -> str:
        return (
            "The BIC estimate averaged the saturated and SEM estimates, with weights from the Bayesian information "
            "criterion (BIC) of the joint models."
        )


def _penalty(joint: JointModels) -> float:
    return 0.5 * joint.parameters_saved * np.log(joint.sem.sample.n)


def bic_weights(models: TrialModels, ratios: Sequence[np.ndarray]) -> np.ndarray:
    """In proportion to exp(-BIC / 2), which for a SEM is exp(parameters saved * log(n) / 2 - ratio) (Schwarz 1978).

    `ratios` has each SEM's (batch,) log-likelihood below the saturated model of its own endpoints.
    """
    log_odds = np.array([_penalty(joint) for joint in models.joint]) - np.column_stack(ratios)
    return special.softmax(np.column_stack([np.zeros(len(log_odds)), log_odds]), axis=1)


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
    default = default_estimand(models.univariate.variable.family).name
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
