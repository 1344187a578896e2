"""Kaplan-Meier and Nelson-Aalen curves, the log-rank test, and Cox's partial likelihood for the arm alone.

In that likelihood, at each time, with events d and numbers at risk Y by arm:

treated share = Y[1] exp(beta) / (Y[0] + Y[1] exp(beta))
score = sum of d[1] - (d[0] + d[1]) * treated share
information = sum of (d[0] + d[1]) * treated share * (1 - treated share)
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jointfx.core.trial import Trial

NEVER_AT_RISK = -1.0  # the censored time of someone with no follow-up at all
MOST_STEPS = 50
LONGEST_STEP = 2.0
SMALL_STEP = 1e-7  # Newton's next step squares it


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """Whoever is censored at an event's time was at risk of it."""

    times: np.ndarray  # the distinct times of events, ascending
    events: np.ndarray  # at each
    at_risk: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, censored: np.ndarray) -> "KaplanMeier":
        event_times, events = np.unique(times[~censored], return_counts=True)
        return cls(event_times, events, len(times) - np.searchsorted(np.sort(times), event_times))

    @classmethod
    def of_censoring(cls, times: np.ndarray, censored: np.ndarray) -> "KaplanMeier":
        """The reverse estimate, of the time to censoring. An event at the same time comes first."""
        reverse = cls.of(times, ~censored)
        events = np.sort(times[~censored])
        tied = np.searchsorted(events, reverse.times, "right") - np.searchsorted(events, reverse.times)
        return cls(reverse.times, reverse.events, reverse.at_risk - tied)

    @property
    def curve(self) -> np.ndarray:
        """Survival just after each of `times`."""
        return np.cumprod(1 - self.events / self.at_risk)

    @property
    def reaches_zero(self) -> bool:
        """Then it is known at every later time too."""
        return bool((self.events == self.at_risk).any())

    def survival(self, at: np.ndarray | float) -> np.ndarray:
        """P(T > at)"""
        return np.append(1.0, self.curve)[np.searchsorted(self.times, at, "right")]

    def survival_before(self, at: np.ndarray | float) -> np.ndarray:
        """P(T >= at)"""
        return np.append(1.0, self.curve)[np.searchsorted(self.times, at)]

    def cumulative_hazard(self, at: np.ndarray | float) -> np.ndarray:
        """Nelson and Aalen's."""
        return np.append(0.0, np.cumsum(self.events / self.at_risk))[np.searchsorted(self.times, at, "right")]

    @property
    def median(self) -> float:
        """NaN if the curve stays above a half. Where it is exactly a half, the middle of that interval."""
        reached, passed = self.times[self.curve <= 0.5 + 1e-9], self.times[self.curve < 0.5 - 1e-9]
        return float(np.mean([*reached[:1], *passed[:1]])) if len(reached) else np.nan


def treated_shares(at_risk: np.ndarray, beta: np.ndarray) -> np.ndarray:
    treated = at_risk[:, 1] * np.exp(beta)[:, None]
    return treated / (at_risk[:, 0] + treated).clip(1e-300)


def log_hazard_ratio(events: np.ndarray, at_risk: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """(batch,): where the score equals `offset`, from (batch, 2, times) arrays. Infinite if it never does."""
    total, treated = events.sum(axis=1), events[:, 1].sum(axis=1) - offset
    is_plus = treated >= (total * (at_risk[:, 1] > 0)).sum(axis=1) - 1e-12
    is_minus = treated <= (total * (at_risk[:, 0] <= 0)).sum(axis=1) + 1e-12
    beta = np.zeros(len(events))
    for _ in range(MOST_STEPS):
        shares = treated_shares(at_risk, beta)
        expected = total * shares
        information = (expected * (1 - shares)).sum(axis=1).clip(1e-300)
        step = np.where(is_plus | is_minus, 0.0, (treated - expected.sum(axis=1)) / information)
        beta += step.clip(-LONGEST_STEP, LONGEST_STEP)
        if not (np.abs(step) > SMALL_STEP).any():
            break
    return np.select([is_plus & is_minus, is_plus, is_minus], [np.nan, np.inf, -np.inf], beta)


class LogRank(NamedTuple):
    """A group's events, against those expected if its hazard were that of everyone."""

    observed: int
    expected: float
    variance: float

    @classmethod
    def of(cls, times: np.ndarray, censored: np.ndarray, group: np.ndarray) -> "LogRank":
        pooled = KaplanMeier.of(times, censored)
        shares = number_at_risk(times[group], pooled.times) / pooled.at_risk
        for_ties = (pooled.at_risk - pooled.events) / (pooled.at_risk - 1).clip(1)
        variance = pooled.events @ (shares * (1 - shares) * for_ties)
        return cls(int((group & ~censored).sum()), float(pooled.events @ shares), float(variance))

    @property
    def z(self) -> float:
        return (self.observed - self.expected) / math.sqrt(self.variance) if self.variance > 0 else math.nan


def number_at_risk(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    return len(times) - np.searchsorted(np.sort(times), at)


def times_of(trial: Trial, j: int) -> tuple[np.ndarray, np.ndarray]:
    """(n,) each: an endpoint's times, and which of them are censored."""
    return trial.outcomes[:, j], trial.companions[:, j] > 0
