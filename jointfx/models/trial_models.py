"""The models of one complete data set, fitted to it and ready to be fitted to any reweighting of it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms, Estimand, default_estimand, reference_for
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial
from jointfx.execution.work import Stream
from jointfx.models.influence import Influences, sem_influence
from jointfx.models.layout import EXACT, RESAMPLED, Fits
from jointfx.models.loadings import primary_ties
from jointfx.models.outcome import ArmSums
from jointfx.models.regression import AnyPredictions
from jointfx.models.sample import Batch, Sample
from jointfx.models.saturated import DRAW_ACCURACY, MOST_CATEGORICAL, OriginalFit, Saturated, saturated_model
from jointfx.models.sem import Sem
from jointfx.models.univariate import Univariate, UnivariateFit

WEAK_LOADING, WEAK_CORRELATION = 0.3, 0.2  # of the primary endpoint: on the factor, and with all the others together
REHEARSALS, REHEARSALS_AT_ONCE = 64, 8
FEWEST_REHEARSED = (4000, 1000, 400)  # draws that repay it, by the number of categorical endpoints
FEWEST_UNNESTED = 1000  # participants; with fewer, a draw easily lacks the rows that keep two endpoints apart
BEATEN = 0.02  # in log-likelihood

Starts = Literal["one", "nested", "screened", "all"]
"""The trial's own fit; that and `Sem.try_nesting`; every start, first on an expansion; or every start on the rows."""


class JointModels:
    """The SEM and the saturated model of some endpoints, with their fits to the trial itself."""

    def __init__(self, sample: Sample, endpoints: Sequence[int], draws: int = 0, first: Self | None = None) -> None:
        self.draws = draws  # of all the trial's data sets
        self.first = first  # the same models of the first of those, unless this is it
        self.endpoints = tuple(endpoints)
        self.sem = Sem(sample, endpoints)
        self.has_saturated_likelihood = len(self.sem.layout.categorical) <= MOST_CATEGORICAL

    @cached_property
    def saturated(self) -> Saturated:
        return saturated_model(self.sem.sample, self.endpoints)

    @cached_property
    def sem_fit(self) -> Fits:
        return self.sem.fit_original()

    @cached_property
    def saturated_fit(self) -> OriginalFit:
        return self.saturated.fit_original()

    @cached_property
    def _log_probabilities(self) -> np.ndarray | None:
        return self.saturated.log_probabilities(self.saturated_fit)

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
    def log_likelihood_ratio(self) -> np.ndarray:
        return _log_likelihood_ratio(self.sem_fit, self.saturated_fit.fits, self.saturated.accuracy)

    @cached_property
    def starts(self) -> Starts:
        """Which a draw needs. The trial itself shows that."""
        sem, fits = self.sem, self.sem_fit
        if not fits.converged[0]:
            return "all"
        is_repaid = self.draws >= FEWEST_REHEARSED[min(len(sem.layout.categorical), 2)]
        if is_repaid and not sem.is_sparse and (enough := self._rehearse()):
            return enough
        return "screened" if sem.can_screen_starts and sem.believes_expansion(fits, self.saturated_fit.fits) else "all"

    def _rehearse(self) -> Starts | None:
        """The fewest starts, if any, that a full search never beats on weights far noisier than a draw's.

        Those are products of three draws, with 2.6 times the noise. If a draw had a rival once in 500, at 2.9 SDs,
        these would have one in 7, and all would pass once in 20,000. Later imputations only confirm the first's.
        """
        sem, sample, seed = self.sem, self.sem.sample, np.random.SeedSequence(0)
        fewest: Starts = "one" if sample.n >= FEWEST_UNNESTED else "nested"
        enough = self.first.starts if self.first else fewest
        if enough not in ("one", "nested"):
            return None
        for done in range(0, REHEARSALS_AT_ONCE if self.first else REHEARSALS, REHEARSALS_AT_ONCE):
            stream = Stream(seed, range(3 * done, 3 * (done + REHEARSALS_AT_ONCE)))
            weights = sample.design.draws(sample.arm, stream, 0).weights.reshape(-1, 3, sample.n).prod(axis=1)
            if not weights.any(axis=1).all():
                return None
            batch, near = sample.weighted(weights), self.sem_fit.parameters.repeat(len(weights), axis=0)
            to_reach, fits = sem.search(batch, near).log_likelihood - BEATEN, sem.follow(batch, near)
            if not (fits.log_likelihood > to_reach).all():
                enough = "nested"
                if not (sem.try_nesting(fits, batch, RESAMPLED).log_likelihood > to_reach).all():
                    return None
        return enough

    def fit_draws(self, batch: Batch, tolerance: float, maxima: np.ndarray | None = None) -> tuple[Fits, Fits | None]:
        """The SEM, and the saturated model if that shortens the SEM's search. Known `maxima` spare it the search."""
        if maxima is not None and maxima.shape[2] == self.sem.size:  # an imputation may lack a covariate's level
            return self.sem.revisit(batch, self.sem_fit, maxima), None
        starts, near = self.starts if tolerance == RESAMPLED else "all", self.sem_fit.parameters
        if starts in ("one", "nested"):
            fits = self.sem.follow(batch, near.repeat(len(batch), axis=0))
            return (self.sem.try_nesting(fits, batch, tolerance) if starts == "nested" else fits), None
        saturated = self.saturated.fit(batch, self.saturated_fit) if starts == "screened" else None
        return self.sem.search(batch, near, tolerance, saturated), saturated

    def log_likelihood_ratios(
        self, batch: Batch, sem: Fits, saturated: Fits | None, decisive: float = np.inf
    ) -> np.ndarray:
        """One that is surely above `decisive` may be a lower bound, which needs no fit."""
        if saturated:
            return self._fitted_ratios(batch, sem, saturated)
        ratios = self.saturated.lower_bounds(batch, self._log_probabilities) - sem.log_likelihood
        if (is_open := ~(ratios > decisive)).any():
            ratios[is_open] = self._fitted_ratios(batch.pick(is_open), sem.pick(is_open), None)
        return ratios

    def _fitted_ratios(self, batch: Batch, sem: Fits, saturated: Fits | None) -> np.ndarray:
        saturated = saturated or self.saturated.fit(batch, self.saturated_fit, is_expanded=False)
        if (poor := ~saturated.converged | (saturated.log_likelihood < sem.log_likelihood - DRAW_ACCURACY / 2)).any():
            saturated.replace(poor, self.saturated.fit_again(batch.pick(poor), self.saturated_fit))
        return _log_likelihood_ratio(sem, saturated, DRAW_ACCURACY)


def is_primary_unrelated(joints: Sequence[JointModels]) -> bool:
    """Whether the primary endpoint has next to no part in a SEM, which `joints` has for each data set.

    That SEM's estimate is the factor's effect times a loading near zero, and so near zero whatever the truth is.
    """
    loading, correlation = np.mean([primary_ties(each.sem, each.sem_fit.parameters) for each in joints], axis=0)
    return bool(loading < WEAK_LOADING or correlation < WEAK_CORRELATION)


def _log_likelihood_ratio(sem: Fits, saturated: Fits, accuracy: float) -> np.ndarray:
    """How far the SEM's log-likelihood is below the saturated one: half the likelihood ratio statistic.

    The SEM is a special case, so a negative value is numerical error or, well beyond that, a failed fit.
    """
    ratio = saturated.log_likelihood - sem.log_likelihood
    return np.where(ratio > -max(5 * accuracy, 0.1), ratio.clip(0), np.nan)


@dataclass(frozen=True, eq=False)
class ModelFits:
    """The saturated estimate and each SEM's, on one batch of row weights."""

    batch: Batch
    arm_sums: ArmSums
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
    def __init__(self, trial: Trial, settings: Settings, first: Self | None = None) -> None:
        """`first` has the models of the trial's first data set, if this is a later one."""
        self.trial, self.settings, self.estimands = trial, settings, settings.estimands
        self.sample = Sample.of(trial)
        self._analyses: dict[int, Univariate] = {}
        self.univariate = self.analysis_of(0)
        self.outcome = self.univariate.outcome
        subsets = [candidate.secondary for candidate in settings.candidates] or [tuple(range(1, len(trial.endpoints)))]
        fitted = [subset for subset in subsets if settings.fits_sems and len(subset) >= 2]
        self.joint: list[JointModels] = [
            JointModels(self.sample, (0, *subset), settings.draws, first.joint[index] if first else None)
            for index, subset in enumerate(fitted)
        ]
        self.most_categorical = max((len(joint.sem.layout.categorical) for joint in self.joint), default=0)

    def analysis_of(self, endpoint: int) -> Univariate:
        """An endpoint's ordinary analysis, for its type's default estimand after any that were asked for."""
        if endpoint not in self._analyses:
            family, asked = self.trial.endpoints[endpoint].family, () if endpoint else self.estimands
            references = [reference_for(ESTIMANDS[name], family).name for name in asked]
            estimands = tuple(dict.fromkeys([*asked, *references, default_estimand(family).name]))
            self._analyses[endpoint] = family.analysis(self.trial, self.sample, endpoint, estimands)
        return self._analyses[endpoint]

    @cached_property
    def original(self) -> ModelFits:
        univariate, sems = self.univariate, [joint.sem_fit for joint in self.joint]
        return self.completed(
            self.sample.original, univariate.original_sums, univariate.original_fit, sems, is_exact=True
        )

    @cached_property
    def has_converged(self) -> bool:
        return bool(self.original.converged.all())

    def fit_now(
        self, with_saturated: Sequence[JointModels] = (), with_influences: bool = False, with_starts: bool = False
    ) -> list[object]:
        """Work out in this thread what would otherwise be worked out in turn, when first needed."""
        influences = self.original_influences if with_influences else []
        starts = [joint.starts for joint in self.joint if with_starts]
        return [self.original, *influences, *starts, *(joint.saturated_fit for joint in with_saturated)]

    def assume_ordinary_fits(self) -> None:
        """Answer what the cost of the work depends on, so that it can be forecast without a fit."""
        self.has_converged = True
        for joint in self.joint:
            joint.is_heywood_case, joint.refinement = True, 0  # as most real trials are
            joint.starts = "screened" if joint.sem.can_screen_starts and self.most_categorical < 2 else "all"

    @cached_property
    def original_influences(self) -> list[Influences]:
        return self.influences(self.original, self.estimands)

    def with_first_sem(self, estimand: str) -> "TrialModels":
        """For fits to new weights that need no more than that."""
        fewer = copy(self)
        fewer.joint, fewer.estimands = self.joint[:1], (estimand,)
        return fewer

    def saturated_estimates(self, weights: np.ndarray, estimand: Estimand) -> np.ndarray:
        batch, arm_sums = self.sample.weighted(weights), self.outcome.arm_sums(weights)
        return estimand.contrast(self.univariate.fit(batch, arm_sums, [estimand.name], EXACT).arms)

    def fit_draws(
        self, weights: np.ndarray, tolerance: float = RESAMPLED, maxima: np.ndarray | None = None
    ) -> ModelFits:
        """`maxima` are those of the one SEM in another imputation, under much the same weights."""
        batch, arm_sums = self.sample.weighted(weights), self.outcome.arm_sums(weights)
        univariate = self.univariate.fit(batch, arm_sums, self.estimands, tolerance, self.univariate.original_fit)
        found = [joint.fit_draws(batch, tolerance, maxima) for joint in self.joint]
        fits = self.completed(batch, arm_sums, univariate, [sem for sem, _ in found], is_exact=tolerance == EXACT)
        return replace(fits, saturated=[saturated for _, saturated in found])

    def fit_folds(self, weights: np.ndarray, parent: ModelFits, is_exact: bool = False) -> ModelFits:
        """The folds of each of the parent's fits come in a row, and start from that fit. A draw's take shortcuts."""
        batch, arm_sums = self.sample.weighted(weights), self.outcome.arm_sums(weights)
        univariate = self.univariate.fit_folds(batch, arm_sums, parent.batch, parent.univariate, is_exact)
        pairs = zip(self.joint, parent.sems, strict=True)
        sems = [joint.sem.fit_folds(batch, parent.batch, fits, is_exact) for joint, fits in pairs]
        return self.completed(batch, arm_sums, univariate, sems, is_exact)

    def completed(
        self, batch: Batch, arm_sums: ArmSums, univariate: UnivariateFit, sems: list[Fits], is_exact: bool
    ) -> ModelFits:
        """With what each SEM implies for the primary endpoint."""
        predictions, arms = [], []
        for joint, fits in zip(self.joint, sems, strict=True):
            regression = joint.sem.regression(batch, fits.parameters, 0)
            predictions.append(self.outcome.predict(regression, arm_sums, is_exact))
            arms.append(self.outcome.implied(predictions[-1], regression.effect, arm_sums))
        for each in arms:
            each.probit[univariate.is_determined] = np.nan
        return ModelFits(batch, arm_sums, univariate, sems, predictions, [univariate.arms, *arms])

    def influences(self, fits: ModelFits, estimands: Sequence[str]) -> list[Influences]:
        """The saturated estimate's, then each SEM's."""
        found = [self.univariate.influences(fits.batch, fits.arm_sums, fits.univariate, estimands)]
        for joint, sem, arms in zip(self.joint, fits.sems, fits.arms[1:], strict=True):
            found.append(sem_influence(joint.sem, self.outcome, fits.batch, fits.arm_sums, sem, arms, estimands))
        return found

    def sem_of(self, kept: Sequence[int], among: Sequence[int]) -> tuple[float, float]:
        """The first estimand, and its sandwich variance, by the SEM of some of the endpoints of a fitted one."""
        sample, original, estimand = self.sample, self.original, self.estimands[0]
        if not (omitted := [j for j in among if j not in kept]):
            index = [joint.endpoints for joint in self.joint].index(tuple(among))
            variance = self.original_influences[1 + index][estimand].variance(sample)
            estimate = original.contrasts(ESTIMANDS[estimand])[0, 1 + index]
            return estimate, variance if self.joint[index].sem_fit.converged[0] else np.nan
        if all(map(sample.is_latent, omitted)) and sum(map(sample.is_latent, among)) < 3:
            # With everyone at one level it says nothing, and no other likelihood has to be compiled.
            outcomes = sample.outcomes.copy()
            outcomes[:, omitted] = 0
            sem = Sem(replace(sample, outcomes=outcomes), among)
        else:
            sem = Sem(sample, kept)
        fits, batch, arm_sums = sem.fit_original(), original.batch, original.arm_sums
        if not fits.converged[0]:
            return np.nan, np.nan
        regression = sem.regression(batch, fits.parameters, 0)
        arms = self.outcome.implied(self.outcome.predict(regression, arm_sums), regression.effect, arm_sums)
        influences = sem_influence(sem, self.outcome, batch, arm_sums, fits, arms, [estimand])
        return ESTIMANDS[estimand].contrast(arms)[0], influences[estimand].variance(sample)
