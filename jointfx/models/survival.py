"""The saturated estimate of a time to an event: Kaplan-Meier curves and Cox regression, under a batch of row weights.

Covariates augment it: each arm's influence is regressed on them, and what their imbalance predicts is taken off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.models.cox import log_hazard_ratio, treated_shares
from jointfx.models.influence import Influences, by_estimand, univariate_influence
from jointfx.models.outcome import Tally
from jointfx.models.predictions import Predictions
from jointfx.models.sample import Batch
from jointfx.models.survival_outcome import SurvivalOutcome, arms_of
from jointfx.models.univariate import Univariate, UnivariateFit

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


class ArmRegression(NamedTuple):
    """Weighted least squares on the covariates, within one arm."""

    size: np.ndarray  # (batch, 1, 1)
    centred: np.ndarray  # (batch, covariates, n), and zero outside the arm
    to_slopes: np.ndarray  # (batch, n, covariates)
    excess: np.ndarray  # (batch, covariates, 1) of the arm's means over everyone's
    overall: np.ndarray  # everyone's means


class SurvivalUnivariate(Univariate):
    outcome: SurvivalOutcome

    def __init__(self, outcome: SurvivalOutcome) -> None:
        super().__init__(outcome)
        timeline, self.arm = outcome.timeline, outcome.sample.arm
        self.covariates = outcome.sample.columns[1 : outcome.sample.leading]
        self.times = len(timeline.pooled.times)
        self.is_event = ~timeline.censored
        self.passed = np.searchsorted(timeline.pooled.times, timeline.times, "right")  # event times, up to a row's own
        # Efron's method: each of d tied events sees the risk set less 0, 1/d, 2/d, ... of those events.
        tied = timeline.pooled.events
        self.first_tie, self.time_of_tie = tied.cumsum() - tied, np.repeat(np.arange(self.times), tied)
        self.tie_share = 1 / tied[self.time_of_tie]
        self.tie_gone = (np.arange(tied.sum()) - self.first_tie[self.time_of_tie]) * self.tie_share

    def fit(
        self, batch: Batch, tally: Tally, tolerance: float, with_probit: bool, near: UnivariateFit | None = None
    ) -> UnivariateFit:
        risk_sets, (constants, weights) = self._risk_sets(batch.weights), self.outcome.summary_weights
        summaries, ties = constants + risk_sets.survival @ weights, self._untied(risk_sets)
        beta = log_hazard_ratio(ties.events, ties.at_risk)
        if self.outcome.has_covariates:
            imbalance = self._imbalance(self._rows(risk_sets, beta), batch.weights)
            summaries -= imbalance[:, :6].reshape(-1, 2, 3)
            beta = np.where(np.isfinite(beta), log_hazard_ratio(ties.events, ties.at_risk, imbalance[:, 6]), beta)
        return _fit(arms_of(summaries, beta), batch)

    def fit_folds(
        self, batch: Batch, tally: Tally, parent: Batch, near: UnivariateFit, is_exact: bool
    ) -> UnivariateFit:
        """Cross-validation takes a fold's estimate from the pseudo-values."""
        return _fit(arms_of(np.full((len(batch), 2, 3), np.nan), np.full(len(batch), np.nan)), batch)

    def influences(self, batch: Batch, tally: Tally, fit: UnivariateFit, estimands: Sequence[str]) -> Influences:
        risk_sets, beta = self._risk_sets(batch.weights), ESTIMANDS["hazard_ratio"].contrast(fit.arms)
        rows, _ = self._augmented(self._rows(risk_sets, beta), batch.weights)
        ties, found = self._untied(risk_sets), []
        for estimand in (ESTIMANDS[name] for name in estimands):
            if estimand.needs_horizon:
                by_arm = rows[:, :6].reshape(len(batch), 2, 3, -1)[:, :, summary_of(estimand.name)]
                slopes = estimand.gradient(estimand.by_arm(fit.arms)[..., None])
                found.append((slopes * by_arm).sum(axis=1))
            else:
                shares = treated_shares(ties.at_risk, np.nan_to_num(beta, posinf=0, neginf=0))
                information = (ties.events.sum(axis=1) * shares * (1 - shares)).sum(axis=1, keepdims=True)
                found.append(rows[:, 6] / information.clip(1e-300) * np.isfinite(beta)[:, None])
        return by_estimand(
            estimands, np.stack(found, axis=1), np.zeros((len(batch), len(estimands))), self.outcome, tally
        )

    def pseudo_values(self, batch: Batch, tally: Tally, fit: UnivariateFit, estimand: str) -> np.ndarray:
        """(batch, n) whose mean in each arm is that arm's summary for this estimand, by the infinitesimal jackknife."""
        rows = self._summary_rows(self._risk_sets(batch.weights))[:, :, summary_of(estimand)].sum(axis=1, keepdims=True)
        _, residuals = self._augmented(rows, batch.weights)
        return ESTIMANDS[estimand].by_arm(fit.arms)[:, self.arm] + tally.counts[:, self.arm] * residuals[:, 0]

    @property
    def ties(self) -> RiskSets:
        """Of the trial itself, with an entry for each event."""
        return self._untied(self._risk_sets(self.outcome.sample.whole.weights))

    def effective_sizes(self) -> np.ndarray:
        """By arm: S (1 - S) over Greenwood's variance at the horizon, which without censoring is the arm's size.

        Where S is 0 or 1, it is Peto's: the number whose fate by then would be known.
        """
        timeline, sizes = self.outcome.timeline, []
        horizon = timeline.times.max() if timeline.horizon is None else timeline.horizon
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
        places = (size * np.arange(len(weights))[:, None] + self.arm * (self.times + 1) + self.passed).ravel()
        leaving, events = (
            np.bincount(places, each.ravel(), size * len(weights)).reshape(len(weights), 2, -1)[..., 1:]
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


univariate_influence.register(SurvivalUnivariate, SurvivalUnivariate.influences)


def summary_of(estimand: str) -> int:
    """Which of an arm's three summaries the estimand is of."""
    places = arms_of(np.array([[[0.0, 1.0, 2.0]] * 2]), np.zeros(1))
    return int(ESTIMANDS[estimand].by_arm(places)[0, 0])


def _from_the_end(values: np.ndarray) -> np.ndarray:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _fit(arms: Arms, batch: Batch) -> UnivariateFit:
    return UnivariateFit(arms, Predictions(arms.distributions), {}, batch.sds[:, 0] > 0, np.zeros(len(batch), bool))
