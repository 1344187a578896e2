"""Simulated times to an event, their censoring, and the true value of each estimand."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from jointfx.core.estimands import Estimand
from jointfx.endpoints.survival.curves import KaplanMeier, log_hazard_ratio
from jointfx.endpoints.survival.timeline import SurvivalArms
from jointfx.simulation.population import LatentMargin

GRID_POINTS = 20_000  # of time, in the integrals behind the true values
OFFSET_QUANTILES = 200
LATENT_GRID = np.linspace(-12, 12, 2401)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeMargin(LatentMargin):
    """The higher the latent variable, the earlier the event."""

    share_treated: float = 0.5  # a hazard ratio that is not constant depends on it
    is_followed = True

    def observed(self, values: np.ndarray, arm: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = self.censoring_times(arm, uniforms)
        return np.minimum(values, ends), values > ends

    def shared_variance(self, icc: float) -> float:
        """A time's ICC is stated as that of its normal score."""
        return icc

    def censoring_times(self, arm: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def survival(self, times: np.ndarray, arm: int) -> np.ndarray:
        raise NotImplementedError

    def uncensored(self, times: np.ndarray, arm: int) -> np.ndarray:
        """The chance of being followed at least so long."""
        raise NotImplementedError

    def grid(self) -> np.ndarray:
        """Times, ascending, such that all events may be taken to come at them."""
        raise NotImplementedError

    def contrast(self, estimand: Estimand) -> float:
        times = self.grid()
        survival = np.array([self.survival(times, arm) for arm in (0, 1)])
        if (survival[0] == survival[1]).all():
            return 0.0
        before = np.column_stack([np.ones(2), survival[:, :-1]])
        observed = [[1 - self.share_treated], [self.share_treated]] * np.array(
            [self.uncensored(times, arm) for arm in (0, 1)]
        )
        # Tied events see the risk set half gone, as they do on average by Efron's method.
        beta = log_hazard_ratio((observed * (before - survival))[None], (observed * (before + survival) / 2)[None])
        horizon = self.variable.horizon or times[-1]
        risks = 1 - np.array([self.survival(np.array([horizon]), arm)[0] for arm in (0, 1)])
        summaries = np.column_stack([risks, self._restricted_means(times, before, survival, horizon), np.zeros(2)])
        return float(estimand.contrast(SurvivalArms.of(summaries[None], beta))[0])

    def _restricted_means(self, times: np.ndarray, before: np.ndarray, after: np.ndarray, horizon: float) -> np.ndarray:
        return np.column_stack([before, after[:, -1]]) @ np.diff(
            np.concatenate([[0.0], times, [np.inf]]).clip(max=horizon)
        )


@dataclass(frozen=True)
class FollowUp:
    """Participants enter evenly during `accrual`, and the trial ends `follow_up` after the last has."""

    accrual: float = 0.0
    follow_up: float = math.inf
    dropout_median: float = math.inf

    def times(self, uniforms: np.ndarray) -> np.ndarray:
        entry, dropout = uniforms
        return np.minimum(self.follow_up + self.accrual * entry, -self.dropout_median * np.log2(dropout * (1 - 1e-16)))

    def at_least(self, times: np.ndarray) -> np.ndarray:
        beyond = times - self.follow_up
        running = (1 - beyond / self.accrual).clip(0, 1) if self.accrual else beyond <= 0
        return running * 0.5 ** (times / self.dropout_median)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeibullMargin(TimeMargin):
    """Each arm's cumulative hazard is log(2) (time / median)^shape, the treated arm's times `hazard_ratio`.

    `effect` shifts the latent variable instead, as the SEM has it.
    """

    median: float
    shapes: tuple[float, float]
    hazard_ratio: float
    follow_up: FollowUp

    @property
    def latent_effect(self) -> float:
        """At the control arm's median, for a hazard ratio is no constant shift."""
        return self.effect - float(ndtri(0.5**self.hazard_ratio))

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        hazard = -log_ndtr(normal + self.effect * arm) / self.hazard_ratio**arm
        return self.median * (hazard / math.log(2)) ** (1 / np.take(self.shapes, arm))

    def censoring_times(self, arm: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return self.follow_up.times(uniforms)

    def survival(self, times: np.ndarray, arm: int) -> np.ndarray:
        unshifted = 0.5 ** (self.hazard_ratio**arm * (times / self.median) ** self.shapes[arm])
        return ndtr(ndtri(unshifted) - self.effect) if arm and self.effect else unshifted

    def uncensored(self, times: np.ndarray, arm: int) -> np.ndarray:
        return self.follow_up.at_least(times)

    def grid(self) -> np.ndarray:
        quantiles = ndtri(np.arange(1, GRID_POINTS) / GRID_POINTS)
        ends = [time for time in (self.variable.horizon, self.follow_up.follow_up) if time and time < math.inf]
        even = np.linspace(0, self.variable.horizon or 0.0, GRID_POINTS)[1:]
        return np.unique(np.concatenate([self.values(quantiles, 0), self.values(quantiles, 1), ends, even]))

    def contrast(self, estimand: Estimand) -> float:
        is_proportional = not self.effect and self.shapes[0] == self.shapes[1]
        return (
            math.log(self.hazard_ratio)
            if is_proportional and not estimand.needs_horizon
            else super().contrast(estimand)
        )

    def _restricted_means(self, times: np.ndarray, before: np.ndarray, after: np.ndarray, horizon: float) -> np.ndarray:
        """These curves are smooth, so by the trapezoidal rule."""
        return (before + after) / 2 @ np.diff(times.clip(max=horizon), prepend=0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedMargin(TimeMargin):
    """Whatever the effect, both arms together have a real trial's Kaplan-Meier curve. Each has its own censoring."""

    pooled: KaplanMeier
    censoring: tuple[KaplanMeier, KaplanMeier]
    longest: tuple[float, float]  # follow-up, in each arm

    def with_effect(self, effect: float, share_treated: float) -> "ObservedMargin":
        """`thresholds` has the latent value above which the event has come, for each time of the curve."""
        control, treated = (self._below(LATENT_GRID - shift) for shift in (0.0, effect))
        thresholds = np.interp(self.pooled.curve, (1 - share_treated) * control + share_treated * treated, LATENT_GRID)
        return replace(self, effect=effect, thresholds=tuple(thresholds.tolist()), share_treated=share_treated)

    def values(self, normal: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        outlasted = np.searchsorted(np.negative(self.thresholds), -(normal + self.effect * arm))
        return np.append(self.pooled.times, np.inf)[outlasted]

    def censoring_times(self, arm: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        control, treated = (
            np.append(own.times, longest)[np.searchsorted(-own.curve, -uniforms[0])]
            for own, longest in zip(self.censoring, self.longest, strict=True)
        )
        return np.where(arm, treated, control)

    def survival(self, times: np.ndarray, arm: int) -> np.ndarray:
        curve = self._below(np.array(self.thresholds) - self.effect * arm)
        return np.append(1.0, curve)[np.searchsorted(self.pooled.times, times, "right")]

    def uncensored(self, times: np.ndarray, arm: int) -> np.ndarray:
        return self.censoring[arm].survival_before(times) * (times <= self.longest[arm])

    def grid(self) -> np.ndarray:
        return self.pooled.times

    def _below(self, latent: np.ndarray) -> np.ndarray:
        """The share of a control arm whose latent variable is below each value."""
        parts = np.array_split(np.sort(self.offsets), min(len(self.offsets), OFFSET_QUANTILES))
        centres, sizes = np.transpose([(part.mean(), len(part)) for part in parts])
        return ndtr(latent[:, None] - centres) @ sizes / len(self.offsets)
