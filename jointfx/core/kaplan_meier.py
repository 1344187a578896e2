"""The Kaplan-Meier and Nelson-Aalen estimates of one group's right-censored times."""

from dataclasses import dataclass

import numpy as np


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
        """NaN if the curve stays above a half. Where it is exactly a half, the middle of that stretch."""
        reached, passed = self.times[self.curve <= 0.5 + 1e-9], self.times[self.curve < 0.5 - 1e-9]
        return float(np.mean([*reached[:1], *passed[:1]])) if len(reached) else np.nan
