"""The saturated estimator: the primary endpoint's ordinary analysis."""

import math

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.estimators.average import SingleModel
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import AnalysisResults

LEAST_RESIDUAL_SHARE = 0.5


class SaturatedEstimator(SingleModel):
    name = "saturated"
    label = "Saturated"
    phrase = "the saturated estimator"
    meaning = "Saturated: the usual estimate, from the primary endpoint alone."
    uses_bootstrap = False

    def place(self, models: TrialModels, row: str) -> int:
        return 0

    def model_variance(self, models: TrialModels, estimand: Estimand, row: str) -> float:
        """Without covariates these corrections give Welch's variance, the binomial one, and DeLong's."""
        sample, counts = models.sample, models.whole.tally.counts[0]
        if models.outcome.has_covariates and sample.residual_share < LEAST_RESIDUAL_SHARE:
            return math.nan
        by_arm = np.ones(2) if models.outcome.family.has_event else counts / (counts - 1).clip(1)
        correction = by_arm[sample.arm] * (sample.n - 2) / max(sample.residual_df, 1)
        return models.whole_influences[0][estimand.name].variance(correction[None])[0]

    def methods(self, results: AnalysisResults) -> str:
        estimands = [ESTIMANDS[row.estimand] for row in results.estimates]
        ways = dict.fromkeys(each.adjusted if results.design.covariates else each.unadjusted for each in estimands)
        return f"The saturated estimate used the primary endpoint alone, through {' and '.join(ways)}."


SATURATED = SaturatedEstimator()
