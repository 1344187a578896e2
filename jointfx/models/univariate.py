"""The saturated estimate: an endpoint's ordinary analysis, which borrows nothing from the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jointfx.core.estimands import Arms
from jointfx.core.families import Link
from jointfx.models.kernels.one_categorical import OneCategorical
from jointfx.models.layout import Layout, Objective
from jointfx.models.outcome import NO_EVENTS, Outcome, Tally, separated
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch


@dataclass(frozen=True, eq=False)
class UnivariateFit:
    arms: Arms
    predictions: np.ndarray  # (batch, 2, n or 1, levels)
    coefficients: dict[Link, np.ndarray]  # of the categorical regressions that were needed
    converged: np.ndarray  # (batch,)
    is_determined: np.ndarray  # (batch,) covariates and arm predict every row's level, so no coefficient is identified


class Univariate:
    """Means or proportions; with covariates, ANCOVA or a standardized regression plus each arm's mean residual."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.link = outcome.family.link
        # Least squares and logistic residuals sum to zero in each arm. The ordered probit's do not.
        self.is_canonical = self.link != "probit"

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.outcome.sample, [self.outcome.endpoint])

    def objective(self, link: Link) -> Objective:
        return Objective(OneCategorical.new(self.layout.pattern_count, logistic=link == "logit"))

    def linear(self, batch: Batch) -> Regression:
        endpoint = self.outcome.endpoint
        return Regression.linear(self.outcome.sample, batch, endpoint, batch.correlations[:, 0, 1 + endpoint])

    def ordered(self, link: Link, batch: Batch, coefficients: np.ndarray) -> Regression:
        return Regression.ordered(link, batch, *np.hsplit(coefficients, [self.layout.thresholds]))

    def fit(self, batch: Batch, tally: Tally, tolerance: float, with_probit: bool) -> UnivariateFit:
        outcome, is_latent = self.outcome, self.outcome.family.is_latent
        links: set[Link] = {"probit"} if is_latent and with_probit else set()
        if is_latent and (outcome.has_covariates or not self.is_canonical):
            links.add(self.link)
        fits = {link: self.layout.fit(self.objective(link), batch, self._starts(batch), tolerance) for link in links}
        regressions = {link: self.ordered(link, batch, fit.parameters) for link, fit in fits.items()}

        distributions = tally.distributions
        predictions = distributions[:, :, None]
        if self.link in regressions or outcome.has_covariates:
            predictions = outcome.predict(regressions[self.link] if is_latent else self.linear(batch), tally)
        if outcome.has_covariates:
            distributions = self.adjusted(predictions, tally)
        probit = regressions["probit"].effect if "probit" in regressions else np.full(len(batch), np.nan)
        is_determined = np.zeros(len(batch), bool)
        if fits:
            by_arm = separated(tally.sums)
            own_likelihood = np.max([fit.log_likelihood for fit in fits.values()], axis=0) - batch.totals / 2
            is_determined = (own_likelihood > -NO_EVENTS) & ~by_arm
            probit = np.select([is_determined, by_arm & with_probit], [np.nan, np.copysign(np.inf, probit)], probit)
        arms = outcome.arms(distributions, probit, tally)
        converged = np.all([batch.sds[:, 0] > 0, *(fit.converged for fit in fits.values())], axis=0)
        return UnivariateFit(
            arms, predictions, {link: fit.parameters for link, fit in fits.items()}, converged, is_determined
        )

    def fit_folds(self, batch: Batch, tally: Tally, tolerance: float) -> UnivariateFit:
        return self.fit(batch, tally, tolerance, with_probit=False)

    def probit(self, batch: Batch, tolerance: float) -> tuple[Regression, np.ndarray]:
        """The (ordered) probit regression alone, and whether it converged."""
        fits = self.layout.fit(self.objective("probit"), batch, self._starts(batch), tolerance)
        return self.ordered("probit", batch, fits.parameters), fits.converged

    def adjusted(self, predictions: np.ndarray, tally: Tally) -> np.ndarray:
        standardized = self.outcome.standardize(predictions, tally)
        if self.is_canonical:
            return standardized
        return standardized + self.outcome.residual_sums(predictions, tally) / tally.counts[..., None]

    def _starts(self, batch: Batch) -> np.ndarray:
        start = np.append(self.layout.marginal_thresholds(), np.zeros(self.layout.design))
        return np.broadcast_to(start, (len(batch), 1, len(start)))
