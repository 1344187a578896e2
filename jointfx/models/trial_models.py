"""The models of one complete data set, fitted to it and ready to be fitted to any reweighting of it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms, Estimand, reference_for
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.models.influence import Influences, sem_influence, univariate_influence
from jointfx.models.lattice import MOST_CATEGORICAL, saturated_model
from jointfx.models.layout import EXACT, RESAMPLED, Fits
from jointfx.models.outcome import Outcome, Tally
from jointfx.models.predictions import AnyPredictions
from jointfx.models.sample import Batch, Sample
from jointfx.models.saturated import DRAW_ACCURACY, Saturated, WholeFit
from jointfx.models.sem import Sem
from jointfx.models.survival import SurvivalUnivariate
from jointfx.models.survival_outcome import SurvivalOutcome
from jointfx.models.univariate import Univariate, UnivariateFit


class JointModels:
    """The SEM and the saturated model of some endpoints, with their fits to the trial itself."""

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.endpoints = tuple(endpoints)
        self.sem = Sem(sample, endpoints)
        self.has_saturated_likelihood = len(self.sem.layout.categorical) <= MOST_CATEGORICAL

    @cached_property
    def saturated(self) -> Saturated:
        return saturated_model(self.sem.sample, self.endpoints)

    @cached_property
    def sem_fit(self) -> Fits:
        return self.sem.fit_whole()

    @cached_property
    def saturated_fit(self) -> WholeFit:
        return self.saturated.fit_whole()

    @cached_property
    def is_heywood_case(self) -> bool:
        return bool(self.sem.on_boundary(self.sem_fit.parameters).any())

    @cached_property
    def refinement(self) -> int:
        """Of the integration rule that the saturated model's draws use."""
        return self.saturated_fit.refinement

    @property
    def parameters_saved(self) -> int:
        return self.saturated.n_parameters - self.sem.n_parameters

    @property
    def whole_misfit(self) -> np.ndarray:
        return _misfit(self.sem_fit, self.saturated_fit.fits, self.saturated.accuracy)

    def fit_draws(self, batch: Batch, tolerance: float) -> tuple[Fits, Fits | None]:
        """The SEM, and the saturated model if that shortens the SEM's search."""
        is_screened = self.sem.screens_starts and tolerance == RESAMPLED
        saturated = self.saturated.fit(batch, self.saturated_fit) if is_screened else None
        return self.sem.search(batch, self.sem_fit.parameters, tolerance, saturated), saturated

    def draw_misfit(self, batch: Batch, sem: Fits, saturated: Fits | None) -> np.ndarray:
        saturated = saturated or self.saturated.fit(batch, self.saturated_fit)
        if (poor := ~saturated.converged | (saturated.log_likelihood < sem.log_likelihood - DRAW_ACCURACY / 2)).any():
            saturated.replace(poor, self.saturated.fit_again(batch.pick(poor), self.saturated_fit))
        return _misfit(sem, saturated, DRAW_ACCURACY)


def _misfit(sem: Fits, saturated: Fits, accuracy: float) -> np.ndarray:
    """How far the SEM's log-likelihood is below the saturated one: half the likelihood ratio statistic.

    The SEM is a special case, so a negative value is numerical error or, well beyond that, a failed fit.
    """
    misfit = saturated.log_likelihood - sem.log_likelihood
    return np.where(misfit > -max(5 * accuracy, 0.1), misfit.clip(0), np.nan)


@dataclass(frozen=True, eq=False)
class ModelFits:
    """The saturated estimate and each SEM's, on one batch of row weights."""

    batch: Batch
    tally: Tally
    univariate: UnivariateFit
    sems: list[Fits]
    sem_predictions: list[AnyPredictions]
    arms: list[Arms]  # the saturated model's, then each SEM's
    saturated: Sequence[Fits | None] = ()  # for each SEM, the joint model's fits if they were needed

    @property
    def converged(self) -> np.ndarray:
        """(batch, models)"""
        return np.column_stack([self.univariate.converged, *(fits.converged for fits in self.sems)])

    def contrasts(self, estimand: Estimand) -> np.ndarray:
        """(batch, models), NaN where the fit failed."""
        return np.where(self.converged, np.column_stack([estimand.contrast(arms) for arms in self.arms]), np.nan)


class TrialModels:
    def __init__(self, trial: Trial, settings: Settings) -> None:
        self.trial, self.settings, self.estimands = trial, settings, settings.estimands
        self.sample = Sample.of(trial)
        is_censored = trial.endpoints[0].family.is_censored
        self.univariate = (
            SurvivalUnivariate(SurvivalOutcome(self.sample, 0)) if is_censored else Univariate(Outcome(self.sample, 0))
        )
        self.outcome = self.univariate.outcome
        subsets = [candidate.secondary for candidate in settings.candidates] or [tuple(range(1, len(trial.endpoints)))]
        self.joint = [JointModels(self.sample, (0, *subset)) for subset in subsets if len(subset) >= 2]
        self.most_categorical = max((len(joint.sem.layout.categorical) for joint in self.joint), default=0)

    @cached_property
    def whole(self) -> ModelFits:
        batch, tally = self.sample.whole, self.outcome.tally(self.sample.whole.weights)
        univariate = self.univariate.fit(batch, tally, EXACT, self._needs_probit)
        return self.completed(batch, tally, univariate, [joint.sem_fit for joint in self.joint], is_exact=True)

    @property
    def _needs_probit(self) -> bool:
        return any(ESTIMANDS[name].is_coefficient for name in self.estimands)

    @cached_property
    def has_converged(self) -> bool:
        return bool(self.whole.converged.all())

    def assume_ordinary_fits(self) -> None:
        """Answer what the cost of the work depends on, so that it can be forecast without a fit."""
        self.has_converged = True
        for joint in self.joint:
            joint.is_heywood_case, joint.refinement = False, 0

    @cached_property
    def whole_influences(self) -> list[Influences]:
        return self.influences(self.whole, self.estimands)

    @cached_property
    def univariate_influences(self) -> Influences:
        """The first of `whole_influences`, which most estimators can do with; also of the estimands' references."""
        references = [reference_for(ESTIMANDS[name], self.outcome.family).name for name in self.estimands]
        whole, estimands = self.whole, list(dict.fromkeys([*self.estimands, *references]))
        return univariate_influence(self.univariate, whole.batch, whole.tally, whole.univariate, estimands)

    def with_first_sem(self, estimand: str) -> "TrialModels":
        """For fits to new weights that need no more than that."""
        fewer = copy(self)
        fewer.joint, fewer.estimands = self.joint[:1], (estimand,)
        return fewer

    def saturated_estimates(self, weights: np.ndarray, estimand: Estimand) -> np.ndarray:
        batch, tally = self.sample.weighted(weights), self.outcome.tally(weights)
        return estimand.contrast(self.univariate.fit(batch, tally, EXACT, estimand.is_coefficient).arms)

    def fit_draws(self, weights: np.ndarray, tolerance: float = RESAMPLED) -> ModelFits:
        batch, tally = self.sample.weighted(weights), self.outcome.tally(weights)
        univariate = self.univariate.fit(batch, tally, tolerance, self._needs_probit, self.whole.univariate)
        found = [joint.fit_draws(batch, tolerance) for joint in self.joint]
        fits = self.completed(batch, tally, univariate, [sem for sem, _ in found], is_exact=tolerance == EXACT)
        return replace(fits, saturated=[saturated for _, saturated in found])

    def fit_folds(self, weights: np.ndarray, parent: ModelFits, is_exact: bool = False) -> ModelFits:
        """The folds of each of the parent's fits come in a row, and start from that fit. A draw's take shortcuts."""
        batch, tally = self.sample.weighted(weights), self.outcome.tally(weights)
        univariate = self.univariate.fit_folds(batch, tally, parent.batch, parent.univariate, is_exact)
        pairs = zip(self.joint, parent.sems, strict=True)
        sems = [joint.sem.fit_folds(batch, parent.batch, fits, is_exact) for joint, fits in pairs]
        return self.completed(batch, tally, univariate, sems, is_exact)

    def completed(
        self, batch: Batch, tally: Tally, univariate: UnivariateFit, sems: list[Fits], is_exact: bool
    ) -> ModelFits:
        """With what each SEM implies for the primary endpoint."""
        predictions, arms = [], []
        for joint, fits in zip(self.joint, sems, strict=True):
            regression = joint.sem.regression(batch, fits.parameters, 0)
            predictions.append(self.outcome.predict(regression, tally, is_exact))
            arms.append(self.outcome.implied(predictions[-1], regression.effect, tally))
        for each in arms:
            each.probit[univariate.is_determined] = np.nan
        return ModelFits(batch, tally, univariate, sems, predictions, [univariate.arms, *arms])

    def influences(self, fits: ModelFits, estimands: Sequence[str]) -> list[Influences]:
        """The saturated estimate's, then each SEM's."""
        found = [univariate_influence(self.univariate, fits.batch, fits.tally, fits.univariate, estimands)]
        for joint, sem, arms in zip(self.joint, fits.sems, fits.arms[1:], strict=True):
            found.append(sem_influence(joint.sem, self.outcome, fits.batch, fits.tally, sem, arms, estimands))
        return found

    def sem_without(self, endpoints: Sequence[int], omitted: int | None) -> tuple[float, float]:
        """The first estimand by the SEM of these endpoints less one, and its sandwich variance."""
        sample, whole, estimand = self.sample, self.whole, self.estimands[0]
        if omitted is not None and sample.is_latent(omitted):
            # With everyone at one level it says nothing, and no other likelihood has to be compiled.
            sem = Sem(replace(sample, outcomes=sample.outcomes * (np.arange(len(sample.levels)) != omitted)), endpoints)
        else:
            sem = Sem(sample, [j for j in endpoints if j != omitted])
        fits = sem.fit_whole()
        if not fits.converged[0]:
            return np.nan, np.nan
        regression = sem.regression(whole.batch, fits.parameters, 0)
        arms = self.outcome.implied(self.outcome.predict(regression, whole.tally), regression.effect, whole.tally)
        influence = sem_influence(sem, self.outcome, whole.batch, whole.tally, fits, arms, [estimand])[estimand]
        return ESTIMANDS[estimand].contrast(arms)[0], influence.variance(sample)
