"""Cox's regression, with a baseline hazard for each stratum and Efron's method for ties.

With w = exp(x'b), the l-th of d tied events (from 0) has as its risk set everyone still followed, less l / d of each
of the tied. With S that set's sum of w, and m its mean of x weighted by w:

    log-likelihood = sum over events of x'b - log S
    score          = sum over events of x - m
    information    = sum over participants of w H x x' - sum over events of m m'

H is a participant's cumulative baseline hazard: the sum of 1 / S over the risk sets that they are in, by their part.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.core.wording import counted
from jointfx.estimators.regression.fitting import (
    Evaluation,
    ModelFit,
    NoEstimate,
    PlannedModel,
    Predictors,
    last_coefficient,
    maximize,
)


class Cox(PlannedModel):
    name = "cox"
    estimand = "conditional_hazard_ratio"
    phrase = "Cox regression"
    details = "with Efron's method for ties and a Wald interval"
    is_stratified = True

    def fit(self, trial: Trial, predictors: Predictors, by_visit: Sequence[str]) -> ModelFit:
        times, has_event, members = trial.outcomes[:, 0], trial.companions[:, 0] == 0, predictors.strata.each
        strata = [_Stratum(rows, times, has_event, predictors.matrix) for rows in members if has_event[rows].any()]
        informative = [each for each in strata if each.compares_arms]
        if not informative:
            raise NoEstimate("no event came while both arms were at risk in its stratum. Use fewer `strata`.")

        def likelihood(slopes: np.ndarray) -> Evaluation | None:
            parts = zip(*(each.at(slopes).evaluation for each in strata), strict=True)
            total = Evaluation(*(np.sum(part, axis=0) for part in parts))
            return total if np.isfinite(total.log_likelihood) and np.isfinite(total.information).all() else None

        slopes, at = maximize(likelihood, np.zeros(predictors.matrix.shape[1]), trial.n)
        scores, residuals = np.zeros(predictors.matrix.shape), np.zeros(trial.n)
        for stratum in strata:
            _, scores[stratum.rows], residuals[stratum.rows] = stratum.at(slopes)
        fit = last_coefficient(predictors, slopes, at, scores, residuals)
        return fit._replace(warnings=[*fit.warnings, *_empty_strata(informative, len(members), trial.n)])


def _empty_strata(informative: Sequence["_Stratum"], count: int, n: int) -> Iterator[CodedWarning]:
    if len(informative) < count:
        idle = n - sum(len(each.rows) for each in informative)
        yield CodedWarning(
            "empty_strata",
            f"In {count - len(informative):,} of the {count:,} strata, no event came while both arms were at risk. "
            f"Their {counted(idle, 'participant')} say nothing of the effect in `regression`. Merge small strata.",
        )


class _Terms(NamedTuple):
    evaluation: Evaluation
    scores: np.ndarray  # (rows, predictors) score residuals
    residuals: np.ndarray  # (rows,) martingale residuals


class _Stratum:
    def __init__(self, rows: np.ndarray, times: np.ndarray, has_event: np.ndarray, matrix: np.ndarray) -> None:
        self.rows = rows[np.argsort(times[rows], kind="stable")]
        times, self.matrix = times[self.rows], matrix[self.rows]
        self.events = np.flatnonzero(has_event[self.rows])
        event_times = times[self.events]
        _, self.first_tied, self.tie, self.tied = np.unique(event_times, True, True, True)
        self.removed = (np.arange(len(self.events)) - self.first_tied[self.tie]) / self.tied[self.tie]  # l / d
        self.first_at_risk = np.searchsorted(times, event_times)
        self.events_passed = np.searchsorted(event_times, times, "right")
        self.compares_arms = np.ptp(self.matrix[self.first_at_risk[0] :, -1]) > 0

    def at(self, slopes: np.ndarray) -> _Terms:
        x, events = self.matrix, self.events
        linear = x @ slopes
        linear -= linear.max()
        weights = np.exp(linear)
        sums = self._over_risk_sets(weights[:, None] * np.column_stack([np.ones(len(x)), x]))
        sizes, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
        expected = weights[:, None] * self._while_at_risk(np.column_stack([1 / sizes, means / sizes[:, None]]))
        information = (x.T * expected[:, 0]) @ x - means.T @ means
        evaluation = Evaluation((linear[events] - np.log(sizes)).sum(), (x[events] - means).sum(axis=0), information)

        scores, residuals = expected[:, 1:] - x * expected[:, :1], -expected[:, 0]
        scores[events] += x[events] - self._over_ties(means) / self.tied[self.tie, None]
        residuals[events] += 1
        return _Terms(evaluation, scores, residuals)

    def _over_ties(self, of_events: np.ndarray) -> np.ndarray:
        """For each event, the sum over those at the same time."""
        return np.add.reduceat(of_events, self.first_tied)[self.tie]

    def _over_risk_sets(self, of_rows: np.ndarray) -> np.ndarray:
        still_followed = of_rows[::-1].cumsum(axis=0)[::-1][self.first_at_risk]
        return still_followed - self.removed[:, None] * self._over_ties(of_rows[self.events])

    def _while_at_risk(self, of_events: np.ndarray) -> np.ndarray:
        """For each row, the sum over the risk sets that it is in, by its part in each."""
        sums = np.vstack([np.zeros(of_events.shape[1]), of_events.cumsum(axis=0)])[self.events_passed]
        sums[self.events] -= self._over_ties(self.removed[:, None] * of_events)
        return sums
