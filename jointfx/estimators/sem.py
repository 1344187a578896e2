"""The SEM's own estimate: a row for each candidate."""

from jointfx.core.estimands import Estimand
from jointfx.estimators.average import SingleModel
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import AnalysisResults


class SemEstimator(SingleModel):
    name = "sem"
    label = "SEM"
    phrase = "the SEM"
    meaning = "SEM: a structural equation model in which one factor drives all endpoints; biased if that is untrue."

    def rows(self, models: TrialModels) -> list[str]:
        return [f"sem[{candidate.name}]" for candidate in models.settings.candidates] or ["sem"]

    def place(self, models: TrialModels, row: str) -> int:
        return 1 + self.rows(models).index(row)

    def model_variance(self, models: TrialModels, estimand: Estimand, row: str) -> float:
        """By the delta method, from the observed information."""
        return models.whole_influences[self.place(models, row)][estimand.name].model_variance[0]

    def methods(self, results: AnalysisResults) -> str:
        return ""  # the report describes the model for every estimator that borrows


SEM = SemEstimator()
