"""The two estimators that take one model each: the saturated one, and the SEM with a row for each candidate."""

import math
from collections.abc import Sequence

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.estimators.averages.average import SingleModel
from jointfx.estimators.interface import Effect
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import wald
from jointfx.inference.pooling import pool
from jointfx.inference.saturated_tests import saturated_test
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.analysis import AnalysisResults

TESTS = {
    "welch": "Welch's t test",
    "score": "the score test of Miettinen and Nurminen",
    "satterthwaite": "a t test with each arm's robust variance and Satterthwaite's degrees of freedom",
    "robust": "a Wald test with a robust variance",
    "cox_score": "the score test of Cox's model on arm alone",
    "pan_wall": "a t test with a robust variance (HC0, or HC3 if adjusted) and Pan and Wall's degrees of freedom",
    "cr2": "a t test with the CR2 cluster-robust variance and Imbens and Kolesar's degrees of freedom",
    "hc2": "a t test with the HC2 robust variance and Bell and McCaffrey's degrees of freedom",
    "hc3": "a t test with the HC3 robust variance and Bell and McCaffrey's degrees of freedom",
}


class SaturatedEstimator(SingleModel):
    name = "saturated"
    label = "Saturated"
    phrase = "the saturated estimator"
    meaning = "Saturated: the usual marginal estimate, which borrows nothing."
    borrows = False
    keeps_coverage = True
    uses_bootstrap = False

    def model_index(self, models: TrialModels, row: str) -> int:
        return 0

    def by_formula(self, fitted: FittedTrial, estimand: Estimand, row: str, estimates: Sequence[float]) -> Effect:
        test = saturated_test(fitted, estimand)
        return Effect.by_formula(test.pooled, test.interval)

    def methods(self, results: AnalysisResults) -> str:
        estimands = [ESTIMANDS[row.estimand] for row in results.estimates if row.estimator == self.name]
        used = dict.fromkeys(
            row.interval_method for row in results.estimates if row.estimator == self.name and row.interval
        )
        tests = [TESTS[method] if method else "a Wald test with a robust variance" for method in used]
        interval = f" Its confidence interval and p-value came from {' and '.join(tests)}." if tests else ""
        if own := results.design.primary.family.saturated_methods(results, interval):
            return own
        ways = dict.fromkeys(each.adjusted if results.design.covariates else each.unadjusted for each in estimands)
        return f"The saturated estimate came from {' and '.join(ways)}, with no joint model.{interval}"


SATURATED = SaturatedEstimator()


class SemEstimator(SingleModel):
    name = "sem"
    label = "SEM"
    phrase = "the SEM"
    meaning = "SEM: a structural equation model in which one factor drives all endpoints; biased if that is untrue."

    def rows(self, models: TrialModels) -> list[str]:
        return [f"sem[{candidate.name}]" for candidate in models.settings.candidates] or ["sem"] * len(models.joint)

    def model_index(self, models: TrialModels, row: str) -> int:
        return 1 + self.rows(models).index(row)

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        return [models.joint[self.model_index(models, row) - 1]]

    def by_formula(self, fitted: FittedTrial, estimand: Estimand, row: str, estimates: Sequence[float]) -> Effect:
        """The delta method from the observed information, unless the design needs a sandwich."""
        influences = [
            models.original_influences[self.model_index(models, row)][estimand.name] for models in fitted.data_sets
        ]
        found = [
            fitted.design.model_variance(m.sample, each) for m, each in zip(fitted.data_sets, influences, strict=True)
        ]
        variances, degrees = [variance for variance, _ in found], found[0][1]
        pooled = fitted.pool(estimates, variances) if degrees is None else pool(estimates, variances, degrees)
        std_error, confidence = math.sqrt(pooled.variance), fitted.settings.confidence
        return Effect.by_formula(pooled, wald(pooled.estimate, std_error, confidence, pooled.degrees_of_freedom))

    def methods(self, results: AnalysisResults) -> str:
        return ""  # the report describes the model for every estimator that borrows


SEM = SemEstimator()
