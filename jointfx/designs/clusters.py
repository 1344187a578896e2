"""Groups of participants randomized together. They are resampled whole, and variances are sums over them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.design import Groups
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.trial import Trial
from jointfx.core.wording import in_prose
from jointfx.designs.individual import Strata
from jointfx.estimators import estimator_of
from jointfx.estimators.regression.fitting import Coefficient, Predictors
from jointfx.execution.work import Stream
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.sandwich import (
    RobustVariance,
    intraclass_correlation,
    inverse_share,
    leverage_factors,
    satterthwaite,
    unless_hidden,
)
from jointfx.models.influence import Influence
from jointfx.models.sample import Resamples, Sample
from jointfx.models.trial_models import JointModels
from jointfx.models.univariate import LinearEstimate, Univariate
from jointfx.results.analysis import AnalysisResults, Clustering, Estimate
from jointfx.results.base import number
from jointfx.results.diagnostics import FitTest

FEW_CLUSTERS = 10  # in an arm
ENOUGH_TO_RESAMPLE = 30  # in an arm; percentiles make no allowance for few, as Student's t does
MOST_GROUPS = 50  # of clusters in an arm, in the fit test
STEP = 0.5  # in a cluster's weight


class Clusters(Strata):
    name = unit_name = "clusters"
    has_independent_rows = False

    @classmethod
    def suits(cls, has_strata: bool, has_groups: bool) -> bool:
        return has_groups

    @cached_property
    def units(self) -> Groups:
        assert self.labels is not None
        return Groups.of(self.labels)

    @cached_property
    def _of_units(self) -> Strata:
        """The design of a trial with a row for each cluster."""
        return Strata(self.strata[self.units.first_rows])

    def by_unit(self, influences: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies = self.units.sums(weights) / self.units.sizes
        return self.units.sums(influences * weights[:, None]) / copies[:, None].clip(1e-300), copies

    def draws(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        return self._of_members(self._of_units.draws(arm[self.units.first_rows], stream, folds))

    def splits(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        return self._of_members(self._of_units.splits(arm[self.units.first_rows], stream, folds))

    def _of_members(self, of_units: Resamples) -> Resamples:
        """Clusters differ in size, so every fold lists every row, with the weight that it holds out."""
        weights, training = (each.take(self.units.codes, axis=1) for each in (of_units.weights, of_units.training))
        (count, n), folds = weights.shape, len(training) // len(weights)
        held_out = weights[:, None] - training.reshape(count, folds, n)
        picks = np.broadcast_to(np.tile(np.arange(n), folds), (count, folds * n))
        return Resamples(picks, np.arange(folds).repeat(n), held_out.reshape(picks.shape), weights, training)

    def covariances(self, arm: np.ndarray, influences: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._of_units.covariances(arm[self.units.first_rows], *self.by_unit(influences, weights))

    def variance(self, analysis: Univariate, estimand: Estimand) -> RobustVariance:
        sample = analysis.sample
        if linear := analysis.as_linear(estimand):
            variance, degrees = self._cr2(sample.orthonormal_design, _residuals(sample, analysis.endpoint), linear)
        else:  # with covariates, a row's own leverage counts once more, as it does in HC3
            once_more = np.sqrt(leverage_factors(sample.orthonormal_design)) if analysis.outcome.has_covariates else 1.0
            variance = self._inflated(sample.orthonormal_design, analysis.influence(estimand) * once_more)
            degrees = self._degrees_of_freedom(sample, analysis.endpoint)
        return RobustVariance("cr2", unless_hidden(variance, sample), degrees)

    def model_variance(self, sample: Sample, influence: Influence) -> tuple[float, float | None]:
        variance = self._inflated(sample.orthonormal_design, influence.rows[0])
        return math.nan if np.isnan(influence.model_variance[0]) else variance, self._degrees_of_freedom(sample, 0)

    def coefficient_variance(self, coefficient: Coefficient, predictors: Predictors) -> RobustVariance:
        basis, residuals = predictors.basis, coefficient.residuals
        if coefficient.is_least_squares:
            weights = basis[:, -1] / (basis[:, -1] @ predictors.matrix[:, -1])
            return RobustVariance("cr2", *self._cr2(basis, residuals, LinearEstimate(weights, residuals, 0 * weights)))
        return RobustVariance("cr2", self._inflated(basis, coefficient.influences), self._degrees(basis, residuals))

    def effective_sizes(self, analyses: Sequence[Univariate], sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """Over Kish's design effect 1 + ICC (m - 1), where m is the mean size of a participant's cluster."""
        first = analyses[0]
        icc = np.mean([intraclass_correlation(each.sample, each.endpoint) for each in analyses])
        in_arm = first.outcome.in_arm
        companions = (self.units.sizes[self.units.codes] - 1) @ in_arm / in_arm.sum(axis=0)
        design_effects = 1 + np.nan_to_num(icc, nan=1.0).clip(0, 1) * companions
        return sizes / design_effects, self._degrees_of_freedom(first.sample, first.endpoint)

    def _cr2(self, basis: np.ndarray, residuals: np.ndarray, linear: LinearEstimate) -> tuple[float, float]:
        """Bell and McCaffrey's (2002) CR2, and its degrees of freedom.

        With H the hat matrix, c the estimate's weights and e the residuals, it is the sum over clusters of (a' e)^2,
        where a = (I - H)^(-1/2) c within the cluster's own rows and columns.
        """
        units, weights = self.units, linear.weights.copy()
        for size in np.unique(units.sizes):
            rows = units.order[units.starts[units.sizes == size, None] + np.arange(size)]
            axes, roots, _ = np.linalg.svd(basis[rows], full_matrices=False)
            gains = np.sqrt(inverse_share(1 - roots**2)) - 1
            along_axes = (weights[rows][:, None] @ axes)[:, 0]
            weights[rows] += (axes @ (gains * along_axes)[..., None])[..., 0]
        variance = np.square(units.sums(weights * linear.residuals + linear.through_covariates)).sum()
        return float(variance), satterthwaite(basis, weights, units, self._working_icc(residuals))

    def _inflated(self, basis: np.ndarray, influences: np.ndarray) -> float:
        """The like for any estimate, from its (n,) influences. Without covariates the correction is CR2's exactly."""
        return float(self._inflation_factors(basis) @ self.units.sums(influences) ** 2)

    def _degrees_of_freedom(self, sample: Sample, endpoint: int) -> float:
        return self._degrees(sample.orthonormal_design, _residuals(sample, endpoint))

    def _degrees(self, basis: np.ndarray, residuals: np.ndarray) -> float:
        weights = basis[:, -1] * np.sqrt(self._inflation_factors(basis))[self.units.codes]
        return satterthwaite(basis, weights, self.units, self._working_icc(residuals))

    def _inflation_factors(self, basis: np.ndarray) -> np.ndarray:
        """c'c / c'(I - H)c in each cluster: what its squared influence loses by having been fitted."""
        own = self.units.sums(basis[:, -1] ** 2)
        fitted = np.square(self.units.sums(basis.T * basis[:, -1])).sum(axis=0)
        # A cluster that says nothing of arm's linear coefficient may still move another estimate.
        return inverse_share(1 - np.divide(fitted, own, out=np.zeros_like(own), where=own > 1e-20))

    def _working_icc(self, residuals: np.ndarray) -> float:
        """Imbens and Kolesar's (2016): the mean product of two residuals of one cluster, over the mean square."""
        sizes = self.units.sizes
        squares, pairs = residuals @ residuals, sizes @ (sizes - 1)
        if not (squares > 0 and pairs):
            return 0.0
        products = np.square(self.units.sums(residuals)).sum() - squares
        return float(np.clip(products / pairs / (squares / len(residuals)), 0, 1))

    def fit_test(self, joints: Sequence[JointModels], stacked: Sample) -> FitTest | None:
        """The likelihood ratio statistic over its design effect, against Hotelling's F.

        The ratio's derivative in a cluster's weight is that cluster's part in it. Were the rows independent, the
        parts' sum of squares would be the statistic itself. The result is at most the cluster-robust Wald statistic.
        """
        joint, *imputed = joints
        if imputed:  # no rule for pooling it is known to hold
            return None
        sample, degrees, statistic = joint.sem.sample, joint.parameters_saved, 2 * joint.log_likelihood_ratio[0]
        cluster_df = self._degrees_of_freedom(sample, 0)
        if not (statistic >= 0 and (denominator := cluster_df - degrees + 1) >= 1):
            return None
        members = self._in_groups(sample.arm)
        batch = sample.weighted(1 + STEP * np.vstack([members, -members]))
        fits = joint.sem.follow(batch, joint.sem_fit.parameters.repeat(len(batch), axis=0))
        parts = np.subtract(*joint.log_likelihood_ratios(batch, fits, None).reshape(2, -1)) / (2 * STEP)
        for in_arm in (members @ (sample.arm == arm) for arm in (0, 1)):
            parts -= parts[in_arm > 0].sum() * in_arm / in_arm.sum()
        weights = self.units.sums(sample.orthonormal_design[:, -1] ** 2)
        variance = parts @ parts * (weights @ self._inflation_factors(sample.orthonormal_design))
        if np.isnan(variance):
            return None
        scaled = statistic**2 / variance * denominator / cluster_df if variance > 0 else 0.0
        return FitTest(
            statistic=scaled,
            degrees_of_freedom=degrees,
            p_value=special.fdtrc(degrees, denominator, scaled / degrees),
            denominator_degrees_of_freedom=denominator,
        )

    def _in_groups(self, arm: np.ndarray) -> np.ndarray:
        """(groups, n) indicators: each cluster, or if there are many, a few of one arm together."""
        arm = arm[self.units.first_rows]
        within_arm = np.where(arm, arm.cumsum(), (1 - arm).cumsum())
        group = (arm * MOST_GROUPS + within_arm % MOST_GROUPS)[self.units.codes]
        return 1.0 * (np.unique(group)[:, None] == group)

    def obstacles(self, arm: np.ndarray, arms: Mapping[str, np.ndarray]) -> Iterator[str]:
        for words, members in arms.items():
            if members[self.units.first_rows].sum() < 2:
                yield (
                    f"the {words} is one cluster, whose own effect cannot be told from the treatment's. "
                    "Each arm needs two."
                )

    def warnings(self, fitted: FittedTrial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
        fewest = np.bincount(fitted.observed.arm[self.units.first_rows]).min()
        if fewest < FEW_CLUSTERS:
            yield CodedWarning(
                "few_clusters",
                f"An arm has only {fewest} clusters. The saturated interval allows for that, and is wide; but its "
                "variance rests on those few, and one unusual cluster can decide the result.",
            )
        drawn = dict.fromkeys(estimator_of(row.estimator).label for row in rows if row.interval == "percentile")
        if drawn and fewest < ENOUGH_TO_RESAMPLE:
            yield CodedWarning(
                "few_clusters_to_resample",
                f"With {fewest} clusters in an arm, the bootstrap intervals of {in_prose(list(drawn))} are likely to "
                "be too narrow. Use `saturated` or `guarded`; `jointfx stress` shows by how much.",
            )
        yield from super().warnings(fitted, rows)

    def record(self, trial: Trial, fitted: FittedTrial | None) -> Clustering | None:
        sizes = super().record(trial, fitted)
        if not (sizes and fitted):
            return sizes
        estimand, analyses = ESTIMANDS[fitted.settings.estimands[0]], fitted.analyses()
        icc = np.mean([intraclass_correlation(each.sample, each.endpoint) for each in analyses])
        variance = np.mean([self.variance(each, estimand).variance for each in analyses])
        if_independent = np.mean([each.variance_if_independent(estimand).variance for each in analyses])
        design_effect = variance / if_independent if if_independent > 0 else math.nan
        return sizes.model_copy(update={"icc": number(icc), "design_effect": number(design_effect)})

    @classmethod
    def methods(cls, results: AnalysisResults) -> Iterator[str]:
        if found := results.analyses[0].clusters:
            yield (
                f"Clusters of {results.design.cluster_column} were randomized ({found.treated.count:,} treated and "
                f"{found.control.count:,} control), and the estimand is the average effect over participants."
            )
        if any(test.p_value is not None for test in results.interactions):
            yield "Subgroups that share clusters were compared by Hotelling's test."


def _residuals(sample: Sample, endpoint: int) -> np.ndarray:
    return sample.residuals(sample.columns[sample.column_of(endpoint)])
