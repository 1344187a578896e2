"""The saturated estimator: the primary endpoint's ordinary analysis."""

from collections.abc import Sequence

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.estimators.average import SingleModel
from jointfx.estimators.base import Effect
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import AnalysisResults

TESTS = {
    "welch": "Welch's t test",
    "score": "the score test of Miettinen and Nurminen",
    "satterthwaite": "a t test with each arm's robust variance and Satterthwaite's degrees of freedom",
    "robust": "a Wald test with a robust variance",
    "cox_score": "the score test of Cox's model, without covariates",
    "cr2": "a t test with the CR2 cluster-robust variance and Satterthwaite's degrees of freedom",
    "hc2": "a t test with the HC2 robust variance and Bell and McCaffrey's degrees of freedom",
    "hc3": "a t test with the HC3 robust variance and Bell and McCaffrey's degrees of freedom",
}


class SaturatedEstimator(SingleModel):
    name = "saturated"
    label = "Saturated"
    phrase = "the saturated estimator"
    meaning = "Saturated: the usual estimate, which does not use the SEM."
    borrows = False
    keeps_coverage = True
    uses_bootstrap = False

    def place(self, models: TrialModels, row: str) -> int:
        return 0

    def by_formula(self, fitted: FittedTrial, estimand: Estimand, row: str, estimates: Sequence[float]) -> Effect:
        test = saturated_test(fitted, estimand)
        return Effect.by_formula(test.pooled, test.interval)

    def methods(self, results: AnalysisResults) -> str:
        estimands = [ESTIMANDS[row.estimand] for row in results.estimates]
        used = dict.fromkeys(
            row.interval_method for row in results.estimates if row.estimator == self.name and row.interval
        )
        tests = [TESTS[method] if method else "a Wald test with a robust variance" for method in used]
        interval = f" Its confidence interval and p-value came from {' and '.join(tests)}." if tests else ""
        if results.design.primary.family.is_censored:
            return _of_times(estimands, bool(results.design.covariates), interval)
        ways = dict.fromkeys(each.adjusted if results.design.covariates else each.unadjusted for each in estimands)
        return f"The saturated estimate came from {' and '.join(ways)}, with no joint model.{interval}"


def _of_times(estimands: Sequence[Estimand], is_adjusted: bool, interval: str) -> str:
    ways = "; ".join(f"the {each.label} from {each.of_times}" for each in dict.fromkeys(estimands))
    text = f"With no joint model, the saturated estimator took {ways}."
    if is_adjusted:
        text += " It was augmented by regressing its influence function on the covariates within each arm."
    text += interval
    if interval and not is_adjusted and any(each.needs_horizon for each in estimands):
        text += " For the Kaplan-Meier curves, that is Greenwood's."
    return f"{text} The log-rank test was neither adjusted nor stratified."


SATURATED = SaturatedEstimator()
