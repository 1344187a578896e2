"""The ordinary analysis of levels: proportions, and with covariates a standardized logistic or probit regression."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import Arms, Estimand
from jointfx.core.trial import Trial
from jointfx.inference.sandwich import RobustVariance, by_arm, leverage_factors, satterthwaite, unless_hidden
from jointfx.inference.saturated_tests import FEW_IN_A_CELL, TTest, score_test
from jointfx.models.influence import (
    Expansion,
    Influences,
    are_coefficients,
    by_estimand,
    through_arm_means,
    through_covariates,
    through_parameters,
)
from jointfx.models.layout import EXACT, RESAMPLED, Fits, Layout, Objective, fit_folds_by_expansion
from jointfx.models.outcome import LARGEST_PROBIT, ArmSums, Outcome
from jointfx.models.regression import AnyPredictions, Link, Predictions, Regression
from jointfx.models.sample import Batch, Sample
from jointfx.models.univariate import Univariate, UnivariateFit

UNITS = {"probit": 1.0, "logit": 1.7}
NO_EVENTS = 0.01  # fewer expected events than this, in an arm that has none, is a fit on its way to a risk of zero
SURELY_DRAWN = 50  # of so many participants, a fold of a draw misses all once in 10^19


class LevelOutcome(Outcome):
    """An endpoint whose arms are told by the probability of each level."""

    def __init__(self, sample: Sample, endpoint: int) -> None:
        super().__init__(sample, endpoint, np.eye(sample.levels[endpoint])[sample.codes(endpoint)])

    def arm_sums(self, weights: np.ndarray) -> ArmSums:
        arm_sums = super().arm_sums(weights)
        return (
            replace(arm_sums, ends=self._uniform_groups(arm_sums))
            if self.has_covariates and self._groups.size
            else arm_sums
        )

    @cached_property
    def _groups(self) -> np.ndarray:
        """(n, groups): the covariates' levels that could be all at one end of the scale, in some draw or fold."""
        counts = self.sample.groups.T @ self.values
        is_mixed = counts.sum(axis=1) - counts.max(axis=1) >= SURELY_DRAWN
        return 1.0 * self.sample.groups[:, ~is_mixed | (not self.sample.design.has_independent_rows)]

    def _uniform_groups(self, arm_sums: ArmSums) -> np.ndarray | None:
        """A covariate's level that is all at one end of the scale has an infinite slope, which predicts that end.

        Given sharp secondary endpoints the likelihood is flat long before the marginal prediction gets there.
        """
        groups, present, codes = self._groups, arm_sums.present, self.sample.codes(self.endpoint)
        sizes, sums = np.hsplit(arm_sums.weights @ np.hstack([groups, groups * codes[:, None]]), 2)
        lowest, highest = present.argmax(axis=1), self.levels - 1 - present[:, ::-1].argmax(axis=1)
        at_lowest, at_highest = ((sizes > 0) & (sums == sizes * end[:, None]) for end in (lowest, highest))
        if not (at_lowest | at_highest).any():
            return None
        members = groups[self.profiles.first].T
        return np.where(at_highest @ members > 0, 1, np.where(at_lowest @ members > 0, -1, 0))

    def arms(self, distributions: np.ndarray, effect: np.ndarray, arm_sums: ArmSums) -> Arms:
        """Fits stop short of infinity. Where an arm is all at one end of the scale, put in the limit."""
        probit = np.where(np.abs(effect) > LARGEST_PROBIT, np.copysign(np.inf, effect), effect)
        distributions = np.array(distributions)
        if arm_sums.sums.all():
            return Arms(distributions, probit)
        sparse = np.unique(np.nonzero(arm_sums.sums == 0)[0])
        sums, counts = arm_sums.sums[sparse], arm_sums.counts[sparse]
        observed, fitted = sums / counts[..., None], distributions[sparse]
        is_limit = (observed.max(axis=2) == 1) & (np.abs(fitted - observed).max(axis=2) * counts < NO_EVENTS)
        distributions[sparse] = np.where(is_limit[..., None], observed, fitted)
        infinite = sparse[is_limit.any(axis=1) & separated(sums)]
        probit[infinite] = np.copysign(np.inf, effect[infinite])
        probit[sparse[np.count_nonzero(sums.sum(axis=1), axis=1) < 2]] = np.nan
        return Arms(distributions, probit)


def separated(sums: np.ndarray) -> np.ndarray:
    """From (batch, 2, levels) counts: nobody in one arm is above anybody in the other."""
    seen = sums > 0
    lowest, highest = seen.argmax(axis=2), seen.shape[2] - 1 - seen[..., ::-1].argmax(axis=2)
    return (highest[:, 0] <= lowest[:, 1]) | (highest[:, 1] <= lowest[:, 0])


class OrderedRegression:
    """One latent endpoint by itself on the covariates and arm, by maximum likelihood."""

    def __init__(self, sample: Sample, endpoint: int, link: Link) -> None:
        self.layout, self.link = Layout(sample, [endpoint]), link

    def objective(self) -> Objective:
        likelihood = self.layout.one_regression(logistic=self.link == "logit")
        return Objective(likelihood, coefficients=self.layout.thresholds + self.layout.design, unit=UNITS[self.link])

    def regression(self, batch: Batch, coefficients: np.ndarray) -> Regression:
        return Regression.ordered(self.link, batch, *np.hsplit(coefficients, [self.layout.thresholds]))

    def fit(self, batch: Batch, tolerance: float, near: UnivariateFit | None = None) -> Fits:
        fits = self.layout.fit(self.objective(), batch, self._starts(len(batch), near)[:, None], tolerance)
        return self._refit_failures(fits, batch)

    def fit_folds(self, batch: Batch, parent: Batch, near: UnivariateFit, is_exact: bool) -> Fits:
        starts = self._starts(len(parent), near)
        fits = fit_folds_by_expansion(
            self.layout, self.objective(), batch, parent, near.fits[self.link], starts, is_exact
        )
        return self._refit_failures(fits, batch)

    def expansion(self, batch: Batch, coefficients: np.ndarray) -> Expansion:
        layout, objective = self.layout, self.objective()

        def row_values(points: np.ndarray) -> np.ndarray:
            values = layout.log_probabilities(objective, batch.tiled(len(points)), np.concatenate(points))
            return values.reshape(len(points), len(batch), -1)

        information = layout.evaluate(objective, batch, coefficients)[1].hessians
        return Expansion(coefficients, information, row_values)

    def _starts(self, count: int, near: UnivariateFit | None = None) -> np.ndarray:
        """(count, parameters). A fit that predicts everyone's level is one of many, and no guide."""
        starts = np.tile(np.append(self.layout.marginal_thresholds(), np.zeros(self.layout.design)), (count, 1))
        if near is None:
            return starts
        is_guide = near.fits[self.link].converged & ~near.is_determined
        return np.where(is_guide[:, None], near.fits[self.link].parameters, starts)

    def _refit_failures(self, fits: Fits, batch: Batch) -> Fits:
        if (failed := ~fits.converged).any():
            starts = self._starts(int(failed.sum()))[:, None]
            fits.replace(failed, self.layout.fit(self.objective(), batch.pick(failed), starts, RESAMPLED))
        return fits


class Proportions(Univariate):
    """Of each level. With covariates they are a standardized regression's, plus each arm's mean residual."""

    link: Link = "probit"

    def __init__(self, trial: Trial, outcome: Outcome, estimands: Sequence[str]) -> None:
        super().__init__(trial, outcome, estimands)
        self._regressions: dict[Link, OrderedRegression] = {}
        self.is_canonical = self.link == "logit"  # logistic residuals sum to zero in each arm

    def fit(
        self,
        batch: Batch,
        arm_sums: ArmSums,
        estimands: Sequence[str],
        tolerance: float,
        near: UnivariateFit | None = None,
    ) -> UnivariateFit:
        with_probit = bool(are_coefficients(estimands).any())
        fits = {link: self._regression(link).fit(batch, tolerance, near) for link in self._links(with_probit)}
        return self._completed(fits, batch, arm_sums, with_probit, is_exact=tolerance == EXACT)

    def fit_folds(
        self, batch: Batch, arm_sums: ArmSums, parent: Batch, near: UnivariateFit, is_exact: bool
    ) -> UnivariateFit:
        links = self._links(with_probit=False)
        fits = {link: self._regression(link).fit_folds(batch, parent, near, is_exact) for link in links}
        return self._completed(fits, batch, arm_sums, with_probit=False, is_exact=is_exact)

    def influences(self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimands: Sequence[str]) -> Influences:
        outcome, predictions, is_probit = self.outcome, fit.predictions.by_row(), are_coefficients(estimands)
        gradients = outcome.contrast_gradients(estimands, fit.arms)
        rows, variance = np.zeros((len(batch), len(estimands), self.sample.n)), np.zeros((len(batch), len(estimands)))
        if not (outcome.has_covariates and self.is_canonical):
            rows += through_arm_means(outcome, predictions, gradients, arm_sums)
        parts = []
        if outcome.has_covariates:
            rows += through_covariates(predictions, gradients, batch)
            model, coefficients = self._regression(self.link), fit.fits[self.link].parameters
            regression = model.regression(batch, coefficients)
            gradient = outcome.regression_gradient(regression, arm_sums, gradients, not self.is_canonical)
            parts.append(through_parameters(model.expansion(batch, coefficients), gradient.in_ordered(batch), batch))
        if is_probit.any():
            expansion = self._regression("probit").expansion(batch, fit.fits["probit"].parameters)
            by_coefficient = np.zeros((*variance.shape, expansion.point.shape[1]))
            by_coefficient[..., -1] = batch.inverse_sds[:, :1] * is_probit
            parts.append(through_parameters(expansion, by_coefficient, batch))
        for more_rows, more_variance in parts:
            rows += more_rows
            variance += more_variance
        return by_estimand(estimands, rows, variance, outcome, arm_sums)

    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        """With covariates HC3, since logistic and probit fits overfit more than HC2 allows for."""
        influences, basis = self.influence(estimand), self.sample.orthonormal_design
        if not self.outcome.has_covariates:
            return by_arm("satterthwaite", self.sample.arm, influences)
        factors = leverage_factors(basis)
        variance = unless_hidden(np.square(influences * factors).sum(), self.sample)
        return RobustVariance("hc3", variance, satterthwaite(basis, basis[:, -1] * np.sqrt(factors)))

    def _regression(self, link: Link) -> OrderedRegression:
        if link not in self._regressions:
            self._regressions[link] = OrderedRegression(self.sample, self.endpoint, link)
        return self._regressions[link]

    def _links(self, with_probit: bool) -> set[Link]:
        links: set[Link] = {"probit"} if with_probit else set()
        return links | {self.link} if self.outcome.has_covariates or not self.is_canonical else links

    def _completed(
        self, fits: dict[Link, Fits], batch: Batch, arm_sums: ArmSums, with_probit: bool, is_exact: bool
    ) -> UnivariateFit:
        outcome, distributions = self.outcome, arm_sums.distributions
        regressions = {link: self._regression(link).regression(batch, fit.parameters) for link, fit in fits.items()}
        predictions: AnyPredictions = Predictions(distributions)
        if self.link in regressions:
            predictions = outcome.predict(regressions[self.link], arm_sums, is_exact)
        if outcome.has_covariates:
            distributions = self._standardized(predictions, arm_sums)
        probit = regressions["probit"].effect if "probit" in regressions else np.full(len(batch), np.nan)
        is_determined = np.zeros(len(batch), bool)
        if fits:
            apart = separated(arm_sums.sums)
            own_likelihood = np.max([fit.log_likelihood for fit in fits.values()], axis=0) - batch.totals / 2
            is_determined = (own_likelihood > -NO_EVENTS) & ~apart
            probit = np.select([is_determined, apart & with_probit], [np.nan, np.copysign(np.inf, probit)], probit)
        converged = np.all([batch.sds[:, 0] > 0, *(fit.converged for fit in fits.values())], axis=0)
        return UnivariateFit(outcome.arms(distributions, probit, arm_sums), predictions, converged, is_determined, fits)

    def _standardized(self, predictions: AnyPredictions, arm_sums: ArmSums) -> np.ndarray:
        sums = predictions.sums(arm_sums.by_profile)
        standardized = sums.sum(axis=1) / arm_sums.counts.sum(axis=1)[:, None, None]
        if self.is_canonical:
            return standardized
        return standardized + (arm_sums.sums - sums[:, [0, 1], [0, 1]]) / arm_sums.counts[..., None]


class Risks(Proportions):
    link = "logit"

    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        if self.outcome.has_covariates:
            return super().variance_if_independent(estimand)
        return RobustVariance("robust", np.square(self.influence(estimand)).sum(), math.inf)  # the binomial variance

    def test(self, analyses: Sequence[Univariate], wald: TTest) -> TTest:
        """Two plain proportions always get the score test. Otherwise it is for few events, where Wald's errs."""
        is_adjusted = self.outcome.has_covariates
        is_plain = self.sample.design.has_independent_rows and not is_adjusted
        is_sparse = np.mean([each.original_sums.sums for each in analyses], axis=0).min() < FEW_IN_A_CELL
        is_conditional = is_adjusted and wald.estimand.is_coefficient
        if is_conditional or not (is_plain or is_sparse):
            return wald
        return score_test(analyses, wald, self.original_sums.counts[0])
