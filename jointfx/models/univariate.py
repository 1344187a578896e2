"""The saturated estimate: an endpoint's ordinary analysis, which borrows nothing from the others."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import Arms
from jointfx.core.families import Link
from jointfx.models import shortcuts
from jointfx.models.layout import EXACT, RESAMPLED, Fits, Layout, Objective
from jointfx.models.outcome import NO_EVENTS, Outcome, Tally, separated
from jointfx.models.predictions import AnyPredictions, Predictions
from jointfx.models.regression import Regression
from jointfx.models.sample import Batch

UNITS = {"probit": 1.0, "logit": 1.7}


@dataclass(frozen=True, eq=False)
class UnivariateFit:
    arms: Arms
    predictions: AnyPredictions
    fits: dict[Link, Fits]  # of the categorical regressions that were needed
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
        likelihood = self.layout.one_regression(logistic=link == "logit")
        return Objective(likelihood, coefficients=self.layout.thresholds + self.layout.design, unit=UNITS[link])

    def linear(self, batch: Batch) -> Regression:
        endpoint = self.outcome.endpoint
        return Regression.linear(self.outcome.sample, batch, endpoint, batch.correlations[:, 0, 1 + endpoint])

    def ordered(self, link: Link, batch: Batch, coefficients: np.ndarray) -> Regression:
        return Regression.ordered(link, batch, *np.hsplit(coefficients, [self.layout.thresholds]))

    def fit(
        self, batch: Batch, tally: Tally, tolerance: float, with_probit: bool, near: UnivariateFit | None = None
    ) -> UnivariateFit:
        """`near` is the trial's own fit, to start from."""
        fits = {}
        for link in self._links(with_probit):
            starts = self._starts(len(batch), near, link)[:, None]
            fits[link] = self._mended(self.layout.fit(self.objective(link), batch, starts, tolerance), batch, link)
        return self._completed(fits, batch, tally, with_probit, is_exact=tolerance == EXACT)

    def fit_folds(
        self, batch: Batch, tally: Tally, parent: Batch, near: UnivariateFit, is_exact: bool
    ) -> UnivariateFit:
        """`near` has the parent's fits, whose folds come in a row."""
        fits = {}
        for link in self._links(with_probit=False):
            starts = self._starts(len(parent), near, link)
            found = shortcuts.fit_folds(
                self.layout, self.objective(link), batch, parent, near.fits[link], starts, is_exact
            )
            fits[link] = self._mended(found, batch, link)
        return self._completed(fits, batch, tally, with_probit=False, is_exact=is_exact)

    def _links(self, with_probit: bool) -> set[Link]:
        is_latent = self.outcome.family.is_latent
        links: set[Link] = {"probit"} if is_latent and with_probit else set()
        if is_latent and (self.outcome.has_covariates or not self.is_canonical):
            links.add(self.link)
        return links

    def _starts(self, count: int, near: UnivariateFit | None = None, link: Link = "probit") -> np.ndarray:
        """(count, parameters). A fit that predicts everyone's level is one of many, and no guide."""
        starts = np.tile(np.append(self.layout.marginal_thresholds(), np.zeros(self.layout.design)), (count, 1))
        if near is None:
            return starts
        is_guide = near.fits[link].converged & ~near.is_determined
        return np.where(is_guide[:, None], near.fits[link].parameters, starts)

    def _mended(self, fits: Fits, batch: Batch, link: Link) -> Fits:
        if (failed := ~fits.converged).any():
            starts = self._starts(int(failed.sum()))[:, None]
            fits.replace(failed, self.layout.fit(self.objective(link), batch.pick(failed), starts, RESAMPLED))
        return fits

    def _completed(
        self, fits: dict[Link, Fits], batch: Batch, tally: Tally, with_probit: bool, is_exact: bool
    ) -> UnivariateFit:
        outcome, distributions = self.outcome, tally.distributions
        regressions = {link: self.ordered(link, batch, fit.parameters) for link, fit in fits.items()}
        predictions: AnyPredictions = Predictions(distributions)
        if self.link in regressions or outcome.has_covariates:
            regression = regressions[self.link] if outcome.family.is_latent else self.linear(batch)
            predictions = outcome.predict(regression, tally, is_exact)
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
        return UnivariateFit(arms, predictions, fits, converged, is_determined)

    def probit(self, batch: Batch, tolerance: float) -> tuple[Regression, np.ndarray]:
        """The (ordered) probit regression alone, and whether it converged."""
        fits = self.layout.fit(self.objective("probit"), batch, self._starts(len(batch))[:, None], tolerance)
        return self.ordered("probit", batch, fits.parameters), fits.converged

    def adjusted(self, predictions: AnyPredictions, tally: Tally) -> np.ndarray:
        sums = predictions.sums(tally.by_profile)
        standardized = sums.sum(axis=1) / tally.counts.sum(axis=1)[:, None, None]
        if self.is_canonical:
            return standardized
        return standardized + (tally.sums - sums[:, [0, 1], [0, 1]]) / tally.counts[..., None]
