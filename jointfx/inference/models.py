"""The models of one complete trial, fitted to it and ready to be fitted to any reweighting of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jointfx.core.estimands import Arms
from jointfx.core.settings import Method
from jointfx.core.trial import Trial
from jointfx.inference.resample import Resampler
from jointfx.models.influence import Influence, sem_influence, univariate_influence
from jointfx.models.layout import EXACT, RESAMPLED, Fits
from jointfx.models.outcome import Outcome, Tally
from jointfx.models.sample import Batch, Sample
from jointfx.models.saturated import DRAW_ACCURACY, MOST_CATEGORICAL, Saturated, WholeFit
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate, UnivariateFit


class JointModels:
    """The SEM and the saturated model of some endpoints, with their fits to the trial itself."""

    def __init__(self, sample: Sample, endpoints: Sequence[int]) -> None:
        self.sem = Sem(sample, endpoints)
        self.has_saturated_likelihood = len(self.sem.layout.categorical) <= MOST_CATEGORICAL

    @cached_property
    def saturated(self) -> Saturated:
        return Saturated(self.sem.sample, self.sem.layout.endpoints)

    @cached_property
    def sem_fit(self) -> Fits:
        return self.sem.fit_whole()

    @cached_property
    def saturated_fit(self) -> WholeFit:
        return self.saturated.fit_whole()

    @property
    def parameters_saved(self) -> int:
        return self.saturated.n_parameters - self.sem.n_parameters

    @property
    def whole_gap(self) -> np.ndarray:
        return _log_likelihood_gap(self.sem_fit, self.saturated_fit.fits, self.saturated.accuracy)

    def draw_gap(self, batch: Batch, sem: Fits) -> np.ndarray:
        return _log_likelihood_gap(
            sem, self.saturated.fit(batch, self.saturated_fit, sem.log_likelihood), DRAW_ACCURACY
        )


def _log_likelihood_gap(sem: Fits, saturated: Fits, accuracy: float) -> np.ndarray:
    """The SEM is a special case, so a negative gap is numerical error or, well beyond that, a failed fit."""
    gap = saturated.log_likelihood - sem.log_likelihood
    return np.where(gap > -max(5 * accuracy, 0.1), gap.clip(0), np.nan)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The saturated estimate and each SEM's, on one batch of row weights."""

    batch: Batch
    tally: Tally
    plain: UnivariateFit
    sems: list[Fits]
    sem_predictions: list[np.ndarray]  # (batch, 2, n or 1, levels)
    arms: list[Arms]  # the saturated model's, then each SEM's

    @property
    def converged(self) -> np.ndarray:
        """(batch, models)"""
        return np.column_stack([self.plain.converged, *(fits.converged for fits in self.sems)])

    def contrasts(self, estimands: Sequence[str]) -> np.ndarray:
        """(batch, estimands, models), NaN where the fit failed."""
        values = np.stack([arms.contrasts(estimands) for arms in self.arms], axis=2)
        return np.where(self.converged[:, None], values, np.nan)


class TrialModels:
    def __init__(self, trial: Trial, method: Method) -> None:
        self.trial, self.method = trial, method
        self.sample, self.resampler = Sample.of(trial), Resampler(trial)
        self.outcome = Outcome(self.sample, 0)
        self.plain = Univariate(self.outcome)
        subsets = [candidate.secondary for candidate in method.candidates] or [tuple(range(1, len(trial.endpoints)))]
        self.joint = [JointModels(self.sample, (0, *subset)) for subset in subsets]
        has_bic = all(joint.has_saturated_likelihood for joint in self.joint)
        wanted = [name for name in method.estimators if name != "bic" or has_bic]
        self.averages = [name for name in wanted if name not in ("saturated", "sem")]

    @cached_property
    def whole(self) -> Fitted:
        return self.complete(self.sample.whole, [joint.sem_fit for joint in self.joint], EXACT)

    def fit_draws(self, weights: np.ndarray) -> Fitted:
        batch = self.sample.weighted(weights)
        sems = [joint.sem.search(batch, joint.sem_fit.parameters) for joint in self.joint]
        return self.complete(batch, sems, RESAMPLED)

    def fit_folds(self, weights: np.ndarray, parent: Fitted) -> Fitted:
        """The folds of each of the parent's fits come in a row, and start from that fit."""
        batch, folds = self.sample.weighted(weights), len(weights) // len(parent.batch)
        starts = (fits.parameters.repeat(folds, axis=0) for fits in parent.sems)
        sems = [joint.sem.follow(batch, near) for joint, near in zip(self.joint, starts, strict=True)]
        return self.complete(batch, sems, RESAMPLED, is_fold=True)

    def complete(self, batch: Batch, sems: list[Fits], tolerance: float, is_fold: bool = False) -> Fitted:
        """Add the saturated estimate to the SEMs' fits, and what each implies for the primary endpoint."""
        tally = self.outcome.tally(batch.weights)
        with_probit = "probit_coefficient" in self.method.estimands and not is_fold
        plain = self.plain.fit(batch, tally, tolerance, with_probit)
        implied = [self._implied(joint.sem, fits, batch, tally) for joint, fits in zip(self.joint, sems, strict=True)]
        predictions, arms = zip(*implied, strict=True)
        for each in arms:
            each.probit[plain.is_determined] = np.nan
        return Fitted(batch, tally, plain, sems, list(predictions), [plain.arms, *arms])

    def influences(self, fitted: Fitted, estimands: Sequence[str]) -> list[Influence]:
        """The saturated estimate's, then each SEM's."""
        found = [univariate_influence(self.plain, fitted.batch, fitted.tally, fitted.plain, estimands)]
        for joint, fits, arms in zip(self.joint, fitted.sems, fitted.arms[1:], strict=True):
            inputs = self.outcome, fitted.batch, fitted.tally, fits.parameters, arms, estimands
            found.append(sem_influence(joint.sem, *inputs))
        return found

    def sem_without(self, endpoints: Sequence[int], omitted: int | None) -> tuple[float, float]:
        """The first estimand by the SEM of these endpoints less one, and its sandwich variance."""
        sample, whole, estimands = self.sample, self.whole, self.method.estimands[:1]
        if omitted is not None and sample.levels[omitted]:
            # With everyone at one level it says nothing, and no other family of models has to be compiled.
            sem = Sem(replace(sample, outcomes=sample.outcomes * (np.arange(len(sample.levels)) != omitted)), endpoints)
        else:
            sem = Sem(sample, [j for j in endpoints if j != omitted])
        fits = sem.fit_whole()
        if not fits.converged[0]:
            return np.nan, np.nan
        _, arms = self._implied(sem, fits, whole.batch, whole.tally)
        influence = sem_influence(sem, self.outcome, whole.batch, whole.tally, fits.parameters, arms, estimands)
        return arms.contrasts(estimands)[0, 0], influence.variance(whole.batch.weights)[0, 0]

    def _implied(self, sem: Sem, fits: Fits, batch: Batch, tally: Tally) -> tuple[np.ndarray, Arms]:
        regression = sem.regression(batch, fits.parameters, 0)
        predictions = self.outcome.predict(regression, tally)
        return predictions, self.outcome.arms(self.outcome.standardize(predictions, tally), regression.effect, tally)
