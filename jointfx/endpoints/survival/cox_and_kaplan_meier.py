"""The saturated estimate of a time to an event: Kaplan-Meier curves and Cox regression, under a batch of row weights.

Covariates augment it: each arm's influence is regressed on them, and what their imbalance predicts is taken off.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms, Estimand
from jointfx.core.trial import Trial
from jointfx.endpoints.survival.curves import KaplanMeier, log_hazard_ratio, times_of, treated_shares
from jointfx.endpoints.survival.timeline import SurvivalArms, SurvivalOutcome
from jointfx.inference.sandwich import RobustVariance, by_arm, leverage_factors, satterthwaite, unless_hidden
from jointfx.inference.saturated_tests import FEW_IN_A_CELL, ScoreTest, TTest, as_normal, score_test
from jointfx.models.influence import Influences, by_estimand
from jointfx.models.outcome import ArmSums
from jointfx.models.regression import Predictions
from jointfx.models.sample import Batch
from jointfx.models.trial_models import ModelFits
from jointfx.models.univariate import Univariate, UnivariateFit

FEW_FOR_COX = 20  # events in an arm; with fewer, Lin and Wei's variance is too small
# Of the influences that `_rows` gives: each arm's three summaries, then Cox's score.
SUMMARIES, COX_SCORE = slice(0, 6), 6
REDUNDANT = 1e-9  # of the largest eigenvalue of an arm's covariance of the covariates


@dataclass(frozen=True, eq=False)
class RiskSets:
    """(batch, 2, times): weights by arm, at each distinct time of an event."""

    events: np.ndarray
    at_risk: np.ndarray

    @property
    def hazards(self) -> np.ndarray:
        return self.events / self.at_risk.clip(1e-300)

    @property
    def survival(self) -> np.ndarray:
        return np.cumprod(np.where(self.hazards < 1 - 1e-12, 1 - self.hazards, 0.0), axis=2)


@dataclass(frozen=True, eq=False)
class CoxScoreTest(ScoreTest):
    """The score test of Cox's model, which at no effect is the log-rank test. It needs no finite estimate.

    z = (treated events - sum of d p) / sqrt(sum of d p (1 - p)), with p the treated share of the hazard at each event.
    """

    ties: RiskSets

    def z(self, effect: float) -> float:
        events, beta = self.ties.events[0], np.clip([effect], -self._farthest, self._farthest)
        shares, total = treated_shares(self.ties.at_risk, beta)[0], events.sum(axis=0)
        statistic = (events[1].sum() - total @ shares) / math.sqrt(total @ (shares * (1 - shares)))
        return as_normal(statistic, self.degrees_of_freedom)

    def _contrast_at(self, risk: float) -> float:
        return float(-np.log(risk))


class ArmRegression(NamedTuple):
    """Weighted least squares on the covariates, within one arm."""

    size: np.ndarray  # (batch, 1, 1)
    centred: np.ndarray  # (batch, covariates, n), and zero outside the arm
    to_slopes: np.ndarray  # (batch, n, covariates)
    excess: np.ndarray  # (batch, covariates, 1) of the arm's means over everyone's
    overall: np.ndarray  # everyone's means


class SurvivalUnivariate(Univariate):
    outcome: SurvivalOutcome

    def __init__(self, trial: Trial, outcome: SurvivalOutcome, estimands: Sequence[str]) -> None:
        super().__init__(trial, outcome, estimands)
        timeline, self.arm = outcome.timeline, outcome.sample.arm
        self.covariates = outcome.sample.columns[1 : outcome.sample.baseline_width]
        self.times = len(timeline.pooled.times)
        self.is_event = ~timeline.censored
        self.passed = np.searchsorted(timeline.pooled.times, timeline.times, "right")  # event times, up to a row's own
        # Efron's method: each of d tied events sees the risk set less 0, 1/d, 2/d, ... of those events.
        tied = timeline.pooled.events
        self.first_tie, self.time_of_tie = tied.cumsum() - tied, np.repeat(np.arange(self.times), tied)
        self.tie_share = 1 / tied[self.time_of_tie]
        self.tie_gone = (np.arange(tied.sum()) - self.first_tie[self.time_of_tie]) * self.tie_share

    def fit(
        self,
        batch: Batch,
        arm_sums: ArmSums,
        estimands: Sequence[str],
        tolerance: float,
        near: UnivariateFit | None = None,
    ) -> UnivariateFit:
        risk_sets, (constants, weights) = self._risk_sets(batch.weights), self.outcome.summary_weights
        summaries, ties = constants + risk_sets.survival @ weights, self._untied(risk_sets)
        beta = log_hazard_ratio(ties.events, ties.at_risk)
        if self.outcome.has_covariates:
            imbalance = self._imbalance(self._rows(risk_sets, beta), batch.weights)
            summaries -= imbalance[:, SUMMARIES].reshape(-1, 2, 3)
            beta = np.where(
                np.isfinite(beta), log_hazard_ratio(ties.events, ties.at_risk, imbalance[:, COX_SCORE]), beta
            )
        return _fit(SurvivalArms.of(summaries, beta), batch)

    def fit_folds(
        self, batch: Batch, arm_sums: ArmSums, parent: Batch, near: UnivariateFit, is_exact: bool
    ) -> UnivariateFit:
        """Cross-validation takes a fold's estimate from the pseudo-values."""
        return _fit(SurvivalArms.of(np.full((len(batch), 2, 3), np.nan), np.full(len(batch), np.nan)), batch)

    def influences(self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimands: Sequence[str]) -> Influences:
        risk_sets, beta = self._risk_sets(batch.weights), ESTIMANDS["hazard_ratio"].contrast(fit.arms)
        rows, _ = self._augmented(self._rows(risk_sets, beta), batch.weights)
        ties, found = self._untied(risk_sets), []
        for estimand in (ESTIMANDS[name] for name in estimands):
            if estimand.needs_horizon:
                by_arm = rows[:, SUMMARIES].reshape(len(batch), 2, 3, -1)[:, :, summary_of(estimand.name)]
                slopes = estimand.gradient(estimand.by_arm(fit.arms)[..., None])
                found.append((slopes * by_arm).sum(axis=1))
            else:
                shares = treated_shares(ties.at_risk, np.nan_to_num(beta, posinf=0, neginf=0))
                information = (ties.events.sum(axis=1) * shares * (1 - shares)).sum(axis=1, keepdims=True)
                found.append(rows[:, COX_SCORE] / information.clip(1e-300) * np.isfinite(beta)[:, None])
        return by_estimand(
            estimands, np.stack(found, axis=1), np.zeros((len(batch), len(estimands))), self.outcome, arm_sums
        )

    def held_out_errors(self, parent: ModelFits, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
        """Pseudo-values for the first estimand stand in for the censored times."""
        estimand, in_arm, each = (
            ESTIMANDS[self.estimands[0]],
            self.outcome.in_arm,
            len(folds.batch) // len(parent.batch),
        )
        values = self.pseudo_values(parent.batch, parent.arm_sums, parent.univariate, estimand.name)
        training = folds.arm_sums.weights * values.repeat(each, axis=0) @ in_arm
        held_out = (parent.arm_sums.weights * values @ in_arm).repeat(each, axis=0) - training
        counts = parent.arm_sums.counts.repeat(each, axis=0) - folds.arm_sums.counts
        means = training / folds.arm_sums.counts
        gaps = [estimand.by_arm(arms) - means for arms in folds.arms[1:]]
        scale = np.abs(self.outcome.summary_weights[1][:, summary_of(estimand.name)]).sum() or 1.0
        return counts, np.stack([held_out - counts * means, *gaps], axis=2) / scale

    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        """Greenwood's, or Lin and Wei's (1989). With covariates it is HC2, for a regression in each arm (Lin 2013)."""
        sample, influences = self.sample, self.influence(estimand)
        if not self.outcome.has_covariates:
            return by_arm("robust", self.arm, influences, is_corrected=False)
        covariates = sample.columns[: sample.baseline_width].T
        design = np.hstack([covariates * (self.arm == arm)[:, None] for arm in (0, 1)])
        axes, roots, directions = np.linalg.svd(design, full_matrices=False)
        kept, means = roots > 1e-7 * roots[0], covariates.mean(axis=0)
        basis = axes[:, kept]
        weights = basis @ (directions[kept] @ np.concatenate([-means, means]) / roots[kept])
        factors = leverage_factors(basis)
        # An influence takes each row to have the weight 1 / n of its arm. Imbalanced covariates make them uneven.
        squares = np.square(influences * np.bincount(self.arm)[self.arm]) * factors
        # Someone alone at a site in their arm has much weight and no residual, and is given the arm's variance.
        typical = np.bincount(self.arm, squares) / np.bincount(self.arm, factors > 0).clip(1)
        variance = weights**2 @ np.where(factors > 0, squares, typical[self.arm])
        return RobustVariance("hc2", unless_hidden(variance, sample), satterthwaite(basis, weights * np.sqrt(factors)))

    def test(self, analyses: Sequence[Univariate], wald: TTest) -> TTest:
        """With few events Wald's variance follows the estimate, and a score test does better."""
        estimand, horizon = wald.estimand, self.variable.horizon
        if horizon is None or not estimand.needs_horizon:
            return self._cox_test(wald)
        with_event, without = np.mean([_cells(each, horizon) for each in analyses], axis=0).min(axis=1)
        if min(with_event, without if estimand.contrasts_means else math.inf) >= FEW_IN_A_CELL:
            return wald
        return score_test(analyses, wald, self._effective_sizes(horizon), 1.0 if estimand.contrasts_means else horizon)

    def _cox_test(self, wald: TTest) -> TTest:
        """The score test knows nothing of covariates, so with them it is only for an infinite estimate."""
        ties, is_infinite = (
            self._untied(self._risk_sets(self.sample.original.weights)),
            math.isinf(wald.pooled.estimate),
        )
        is_small = ties.events[0].sum(axis=1).min() < FEW_FOR_COX - 0.5 and not self.outcome.has_covariates
        is_imputed = wald.pooled.fraction_missing_information > 0  # by the user
        if not (self.sample.design.has_independent_rows and (is_infinite or (is_small and not is_imputed))):
            return wald
        degrees, nothing = math.inf if is_infinite else wald.pooled.degrees_of_freedom, np.empty(0)
        same = wald.pooled, wald.confidence, wald.estimand, wald.mean
        return CoxScoreTest("cox_score", *same, nothing, nothing, degrees, 1.0, ties)

    def pseudo_values(self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimand: str) -> np.ndarray:
        """(batch, n) whose mean in each arm is that arm's summary for this estimand, by the infinitesimal jackknife."""
        rows = self._summary_rows(self._risk_sets(batch.weights))[:, :, summary_of(estimand)].sum(axis=1, keepdims=True)
        _, residuals = self._augmented(rows, batch.weights)
        return ESTIMANDS[estimand].by_arm(fit.arms)[:, self.arm] + arm_sums.counts[:, self.arm] * residuals[:, 0]

    def _effective_sizes(self, horizon: float) -> np.ndarray:
        """By arm: S (1 - S) over Greenwood's variance at the horizon, which without censoring is the arm's size.

        Where S is 0 or 1, it is Peto's: the number whose fate by then would be known.
        """
        timeline, sizes = self.outcome.timeline, []
        for own in self.outcome.in_arm.T > 0:
            times, censored = timeline.times[own], timeline.censored[own]
            curve = KaplanMeier.of(times, censored)
            survival = float(curve.survival(horizon))
            if 0 < survival < 1:
                events, at_risk = curve.events[curve.times <= horizon], curve.at_risk[curve.times <= horizon]
                sizes.append((1 - survival) / survival / (events / at_risk / (at_risk - events)).sum())
            else:
                end = min(horizon, times.max())
                sizes.append(own.sum() * KaplanMeier.of_censoring(times, censored).survival_before(end))
        return np.array(sizes)

    def _risk_sets(self, weights: np.ndarray) -> RiskSets:
        size = 2 * (self.times + 1)
        indices = (size * np.arange(len(weights))[:, None] + self.arm * (self.times + 1) + self.passed).ravel()
        leaving, events = (
            np.bincount(indices, each.ravel(), size * len(weights)).reshape(len(weights), 2, -1)[..., 1:]
            for each in (weights, weights * self.is_event)
        )
        return RiskSets(events, _from_the_end(leaving))

    def _untied(self, risk_sets: RiskSets) -> RiskSets:
        """With an entry for each event, as Efron's method sees it."""
        events, at_risk = risk_sets.events[..., self.time_of_tie], risk_sets.at_risk[..., self.time_of_tie]
        return RiskSets(events * self.tie_share, at_risk - events * self.tie_gone)

    def _rows(self, risk_sets: RiskSets, beta: np.ndarray) -> np.ndarray:
        """(batch, 7, n): each row's influence on each arm's three summaries, and on Cox's score."""
        score_rows = self._score_rows(self._untied(risk_sets), np.nan_to_num(beta, posinf=0, neginf=0))
        return np.hstack([self._summary_rows(risk_sets).reshape(len(beta), 6, -1), score_rows[:, None]])

    def _summary_rows(self, risk_sets: RiskSets) -> np.ndarray:
        """(batch, 2, 3, n). The influence on S(t) is -S(t) times the sum up to t of (dN - Y hazard) / (Y - d)."""
        _, weights = self.outcome.summary_weights
        later = _from_the_end(risk_sets.survival[:, :, None] * weights.T)  # (batch, 2, 3, times)
        per_event = later / (risk_sets.at_risk - risk_sets.events).clip(1e-9)[:, :, None]
        expected = np.cumsum(per_event * risk_sets.hazards[:, :, None], axis=3)
        rows = self._at_own_time(expected) - self._at_own_time(per_event) * self.is_event
        return rows * self.outcome.in_arm.T[:, None]

    def _score_rows(self, ties: RiskSets, beta: np.ndarray) -> np.ndarray:
        """(batch, n): the score residuals."""
        shares, relative_risks = treated_shares(ties.at_risk, beta), np.exp(beta[:, None, None] * [[0.0], [1.0]])
        deviations = np.stack([-shares, 1 - shares], axis=1)  # of each arm from the risk set's mean
        baseline = ties.events.sum(axis=1) / (ties.at_risk * relative_risks).sum(axis=1).clip(1e-300)
        expected = deviations * relative_risks * baseline[:, None]
        at_event = np.add.reduceat(deviations * self.tie_share + expected * self.tie_gone, self.first_tie, axis=2)
        while_at_risk = np.add.reduceat(expected, self.first_tie, axis=2).cumsum(axis=2)
        rows = self._at_own_time(at_event) * self.is_event - self._at_own_time(while_at_risk)
        return rows[:, self.arm, np.arange(len(self.arm))]

    def _at_own_time(self, values: np.ndarray) -> np.ndarray:
        """(..., times) to (..., n): at the last event time up to each row's own, and 0 before the first."""
        return values[..., self.passed - 1] * (self.passed > 0)

    def _regressions(self, weights: np.ndarray) -> Iterator[ArmRegression]:
        if not self.outcome.has_covariates:
            return
        covariates = self.covariates
        overall = weights @ covariates.T / weights.sum(axis=1, keepdims=True)
        for own in self.outcome.in_arm.T:
            own_weights = weights * own
            size = own_weights.sum(axis=1, keepdims=True)
            mean = own_weights @ covariates.T / size
            centred = (covariates - mean[..., None]) * own
            weighted = centred * own_weights[:, None]
            to_slopes = np.linalg.pinv(weighted @ centred.mT, REDUNDANT, hermitian=True) @ weighted
            yield ArmRegression(size[..., None], centred, to_slopes.mT, (mean - overall)[..., None], overall[..., None])

    def _imbalance(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(batch, k): what the covariates' imbalance adds to the estimates with these (batch, k, n) influences."""
        return (rows @ sum(arm.size * arm.to_slopes @ arm.excess for arm in self._regressions(weights)))[..., 0]

    def _augmented(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The influences once that is taken off, and their residuals from the regressions."""
        residuals, shared = rows.copy(), np.zeros(rows.shape)
        for arm in self._regressions(weights):
            slopes, share = rows @ arm.to_slopes, arm.size / weights.sum(axis=1)[:, None, None]
            residuals -= slopes @ arm.centred
            shared += share * (slopes @ self.covariates - slopes @ arm.overall)
        return residuals + shared, residuals


def _cells(analysis: Univariate, horizon: float) -> np.ndarray:
    """(2, arms): those who had the event by the horizon, and those who are known not to have had it."""
    times, censored = times_of(analysis.trial, analysis.endpoint)
    had_it = (times <= horizon) & ~censored
    return np.array([had_it, (times >= horizon) & ~had_it]) @ analysis.outcome.in_arm


def summary_of(estimand: str) -> int:
    """Which of an arm's three summaries the estimand is of."""
    indices = SurvivalArms.of(np.array([[[0.0, 1.0, 2.0]] * 2]), np.zeros(1))
    return int(ESTIMANDS[estimand].by_arm(indices)[0, 0])


def _from_the_end(values: np.ndarray) -> np.ndarray:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _fit(arms: Arms, batch: Batch) -> UnivariateFit:
    return UnivariateFit.in_closed_form(arms, Predictions(arms.distributions), batch)
