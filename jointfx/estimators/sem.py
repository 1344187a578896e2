"""The SEM's own estimate: a row for each candidate."""

import math
from collections.abc import Sequence

import numpy as np

from jointfx.core.estimands import Estimand
from jointfx.estimators.average import SingleModel
from jointfx.estimators.base import Effect
from jointfx.inference.cluster_robust import inflated
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import wald
from jointfx.inference.pooling import pool
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.analysis import AnalysisResults


class SemEstimator(SingleModel):
    name = "sem"
    label = "SEM"
    phrase = "the SEM"
    meaning = "SEM: a structural equation model in which one factor drives all endpoints; biased if that is untrue."

    def rows(self, models: TrialModels) -> list[str]:
        return [f"sem[{candidate.name}]" for candidate in models.settings.candidates] or ["sem"] * len(models.joint)

    def place(self, models: TrialModels, row: str) -> int:
        return 1 + self.rows(models).index(row)

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        return [models.joint[self.place(models, row) - 1]]

    def by_formula(self, fitted: FittedTrial, estimand: Estimand, row: str, estimates: Sequence[float]) -> Effect:
        """The delta method, from the observed information; with clusters, from the sandwich."""
        sample = fitted.first.sample
        influences = [models.whole_influences[self.place(models, row)][estimand.name] for models in fitted.data_sets]
        variances = np.array([each.model_variance[0] for each in influences])
        pooled = fitted.pool(estimates, variances)
        if sample.clusters:
            sandwiches, degrees = np.transpose([inflated(sample, sample.clusters, each.rows[0]) for each in influences])
            pooled = pool(estimates, np.where(np.isnan(variances), np.nan, sandwiches), degrees[0])
        std_error, confidence = math.sqrt(pooled.variance), fitted.settings.confidence
        return Effect.by_formula(pooled, wald(pooled.estimate, std_error, confidence, pooled.degrees_of_freedom))

    def methods(self, results: AnalysisResults) -> str:
        return ""  # the report describes the model for every estimator that borrows


SEM = SemEstimator()
