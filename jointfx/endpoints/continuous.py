"""Continuous endpoints: means, and with covariates the analysis of covariance."""

from collections.abc import Sequence

import numpy as np

from jointfx.core.estimands import Estimand
from jointfx.core.families import Family
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.regression.linear import Ancova
from jointfx.imputation.conditionals import ImputedValues, draw_normal
from jointfx.imputation.predictors import ArmVariable
from jointfx.inference.sandwich import RobustVariance, by_arm, leverage_factors, satterthwaite, unless_hidden
from jointfx.io.measurements import Measured, measure_numbers
from jointfx.io.table import Cells
from jointfx.models.influence import Influences, by_estimand, through_arm_means
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import Predictions, Regression
from jointfx.models.sample import Batch, Sample
from jointfx.models.univariate import LinearEstimate, Univariate, UnivariateFit
from jointfx.simulation.population import Margin
from jointfx.simulation.scenarios import StatedEndpoint
from jointfx.simulation.shapes import HeavyTailed, Normal, Skewed
from jointfx.spec.columns import Endpoint


class LeastSquares(Univariate):
    """Arm a's mean is everyone's, plus (a - the share treated) times arm's least squares coefficient."""

    def __init__(self, trial: Trial, outcome: Outcome, estimands: Sequence[str]) -> None:
        super().__init__(trial, outcome, estimands)
        self.scale = self.sample.scales[self.sample.column_of(self.endpoint)]

    def fit(
        self,
        batch: Batch,
        arm_sums: ArmSums,
        estimands: Sequence[str],
        tolerance: float,
        near: UnivariateFit | None = None,
    ) -> UnivariateFit:
        outcome = self.outcome
        if outcome.has_covariates:
            predictions = outcome.predict(_regression(self.sample, batch, self.endpoint), arm_sums)
        else:
            predictions = Predictions(arm_sums.distributions)
        arms = outcome.implied(predictions, np.empty(len(batch)), arm_sums)
        return UnivariateFit.in_closed_form(arms, predictions, batch)

    def influences(self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimands: Sequence[str]) -> Influences:
        outcome, sample = self.outcome, self.sample
        gradients, predictions = outcome.contrast_gradients(estimands, fit.arms), fit.predictions.by_row()
        if outcome.has_covariates:
            values = outcome.values[:, 0]
            residuals = values - predictions[:, sample.arm, np.arange(sample.n), 0]
            arm_residuals = sample.arm - batch.projections[:, 0] @ sample.columns[: sample.baseline_width]
            on_coefficient = residuals * arm_residuals * (batch.inverse_sds[:, 0] ** 2 / batch.totals)[:, None]
            by_mean, by_coefficient = _through_mean_and_coefficient(gradients, arm_sums)
            rows = by_mean * (values / batch.totals[:, None])[:, None] + by_coefficient * on_coefficient[:, None]
        else:
            rows = through_arm_means(outcome, predictions, gradients, arm_sums)
        return by_estimand(estimands, rows, np.zeros(rows.shape[:2]), outcome, arm_sums)

    def as_linear(self, estimand: Estimand) -> LinearEstimate:
        sample, values = self.sample, self.outcome.values[:, 0]
        gradients = self.outcome.contrast_gradients([estimand.name], self.original_fit.arms)
        by_mean, by_coefficient = (each.item() for each in _through_mean_and_coefficient(gradients, self.original_sums))
        arm_residuals, residuals = sample.orthonormal_design[:, -1], sample.residuals(values)
        weights = by_mean / sample.n + by_coefficient * arm_residuals / (arm_residuals @ sample.arm)
        fitted = values - residuals - self.original_sums.distributions[0, sample.arm, 0]
        return LinearEstimate(weights, residuals, by_mean * fitted / sample.n)

    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        """Welch's; with covariates HC2, which is unbiased for least squares with equal variances."""
        if not self.outcome.has_covariates:
            return by_arm("welch", self.sample.arm, self.influence(estimand))
        basis, linear = self.sample.orthonormal_design, self.as_linear(estimand)
        weights = linear.weights * np.sqrt(leverage_factors(basis))
        variance = np.square(weights * linear.residuals + linear.through_covariates).sum()
        return RobustVariance("hc2", unless_hidden(variance, self.sample), satterthwaite(basis, weights))


def _regression(sample: Sample, batch: Batch, j: int) -> Regression:
    return Regression.linear(sample, batch, j, batch.correlations[:, 0, 1 + j])


def _through_mean_and_coefficient(gradients: np.ndarray, arm_sums: ArmSums) -> tuple[np.ndarray, np.ndarray]:
    """(batch, estimands, 1) each: the derivatives in everyone's mean, and in arm's coefficient."""
    by_mean, share_treated = gradients.sum(axis=2), arm_sums.counts[:, 1] / arm_sums.counts.sum(axis=1)
    return by_mean, gradients[:, :, 1] - by_mean * share_treated[:, None, None]


class Continuous(Family):
    name = description = "continuous"
    mean_name = "mean"
    loss = "squared error"
    simulation_keys = ("mean_control", "sd", "skewness", "t_df")
    planned_model = Ancova()
    is_latent = False

    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured:
        return measure_numbers(cells, spec, missing_codes)

    def bounds(self, trial: Trial, j: int, row_weight: float) -> None:
        return None

    def analysis(self, trial: Trial, sample: Sample, j: int, estimands: Sequence[str]) -> Univariate:
        return LeastSquares(trial, Outcome(sample, j), estimands)

    def regression(self, sample: Sample, j: int) -> tuple[Regression, float]:
        regression = _regression(sample, sample.original, j)
        return regression, float(regression.effect[0]) if sample.original.sds[0, 0] > 0 else np.nan

    def impute(
        self, column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator
    ) -> ImputedValues:
        return draw_normal(column, known, unknown, m, rng)

    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        skewness, degrees = stated.value("skewness", 0.0), stated.value("t_df", 0.0)
        shape = HeavyTailed(degrees) if degrees else Skewed(skewness) if abs(skewness) > 1e-9 else Normal()
        mean, sd = stated.value("mean_control", 0.0), stated.value("sd", 1.0)
        return Margin(stated.variable, stated.effect(sd), mean, sd, shape=shape)

    def observed_margin(self, trial: Trial, sample: Sample, j: int, variable: Variable) -> Margin:
        """Its SD allows for the coefficients that were fitted to the trial's participants."""
        regression, effect = self.regression(sample, j)
        index, column = regression.in_control(sample, trial.n), sample.column_of(j)
        correction = np.sqrt(trial.n / max(trial.n - sample.baseline_width - 1, 1))
        sd = float(sample.residuals(sample.columns[column]).std() * sample.scales[column] * correction)
        plain = Variable(variable.name, self.name, visits=variable.visits)
        return Margin(plain, effect / sd, float(index.mean()), sd, offsets=(index - index.mean()) / sd)


CONTINUOUS = Continuous()
