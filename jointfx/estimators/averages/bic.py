"""Model averaging by the Bayesian information criterion."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from jointfx.core.errors import CodedWarning
from jointfx.estimators.averages.average import Average, Weights
from jointfx.inference.cost import saturated_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sample import Resamples
from jointfx.models.saturated import MOST_CATEGORICAL
from jointfx.models.trial_models import ModelFits, TrialModels
from jointfx.results.analysis import AnalysisResults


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
        return bic_weights(
            models, [joint.log_likelihood_ratios(fits.batch, sem, saturated) for joint, sem, saturated in each]
        )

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


def bic_weights(models: TrialModels, ratios: Sequence[np.ndarray]) -> np.ndarray:
    """In proportion to exp(-BIC / 2), which for a SEM is exp(parameters saved * log(n) / 2 - ratio) (Schwarz 1978).

    `ratios` has each SEM's (batch,) log-likelihood below the saturated model of its own endpoints.
    """
    parameters_saved = np.array([joint.parameters_saved for joint in models.joint])
    log_odds = 0.5 * parameters_saved * np.log(models.sample.n) - np.column_stack(ratios)
    return special.softmax(np.column_stack([np.zeros(len(log_odds)), log_odds]), axis=1)
