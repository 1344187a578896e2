"""Each time to an event as it was observed: events, follow-up, Kaplan-Meier curves and the log-rank test."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.core.trial import Trial
from jointfx.diagnostics.fitted_curves import fitted_curves
from jointfx.inference.fitted import FittedTrial
from jointfx.results.base import number
from jointfx.results.event_times import ArmTimes, Curve, EventTimes, LogRankTest

MOST_STEPS = 300
MOST_RISK_TABLE_TIMES = 8


class LogRank(NamedTuple):
    """A group's events, against those expected if its hazard were that of everyone."""

    observed: int
    expected: float
    variance: float

    @classmethod
    def of(cls, times: np.ndarray, censored: np.ndarray, group: np.ndarray) -> "LogRank":
        pooled = KaplanMeier.of(times, censored)
        shares = _at_risk(times[group], pooled.times) / pooled.at_risk
        for_ties = (pooled.at_risk - pooled.events) / (pooled.at_risk - 1).clip(1)
        variance = pooled.events @ (shares * (1 - shares) * for_ties)
        return cls(int((group & ~censored).sum()), float(pooled.events @ shares), float(variance))

    @property
    def z(self) -> float:
        return (self.observed - self.expected) / math.sqrt(self.variance) if self.variance > 0 else math.nan


def event_times(trial: Trial, fitted: FittedTrial | None = None) -> list[EventTimes]:
    """For each such endpoint that has follow-up in both arms; with `fitted`, the primary's has the SEMs' curves."""
    found = []
    for place, endpoint in enumerate(trial.endpoints):
        times, censored = trial.outcomes[:, place], trial.censored[:, place]
        if not endpoint.family.is_censored or len(np.unique(trial.arm[times >= 0])) < 2:
            continue
        sems = fitted_curves(fitted) if fitted and place == 0 else {}
        table_times, arms = _round_times(float(times.max())), []
        for arm in (0, 1):
            curves = {
                row: Curve(times=at.tolist(), survival=by_arm[arm].tolist()) for row, (at, *by_arm) in sems.items()
            }
            own = trial.arm == arm
            arms.append(_arm_times(times[own], censored[own], endpoint.horizon, table_times, curves))
        z = math.nan if trial.clusters else LogRank.of(times, censored, trial.arm == 1).z
        found.append(
            EventTimes(
                name=endpoint.name,
                treated=arms[1],
                control=arms[0],
                risk_table_times=table_times,
                log_rank=None if math.isnan(z) else LogRankTest(statistic=z**2, p_value=2 * special.ndtr(-abs(z))),
            )
        )
    return found


def _arm_times(
    times: np.ndarray, censored: np.ndarray, horizon: float | None, table_times: list[float], sems: dict[str, Curve]
) -> ArmTimes:
    estimate, followed, longest = KaplanMeier.of(times, censored), times >= 0, float(times.max())
    known_until = math.inf if estimate.reaches_zero else longest
    return ArmTimes(
        events=int((~censored).sum()),
        censored=int(censored.sum()),
        median_time=number(estimate.median),
        median_follow_up=number(KaplanMeier.of(times[followed], ~censored[followed]).median),
        longest_follow_up=longest,
        kaplan_meier=_thinned(estimate, longest),
        at_risk=_at_risk(times, np.array(table_times)).tolist(),
        restricted_mean=_restricted_mean(estimate, horizon) if horizon is not None and horizon <= known_until else None,
        sems=sems,
    )


def _at_risk(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    return len(times) - np.searchsorted(np.sort(times), at)


def _restricted_mean(estimate: KaplanMeier, horizon: float) -> float:
    starts = np.append(0.0, estimate.times[estimate.times < horizon])
    return float(estimate.survival(starts) @ np.diff(starts, append=horizon))


def _thinned(estimate: KaplanMeier, end: float) -> Curve:
    """Of many steps, those that first pass evenly spaced heights, so that the curve is never further off than that."""
    times, curve = estimate.times, estimate.curve
    if len(times) > MOST_STEPS:
        times = times[np.searchsorted(-curve, -np.linspace(1, curve[-1], MOST_STEPS))]
    times = np.unique(np.append(times, end))
    return Curve(times=times.tolist(), survival=estimate.survival(times).tolist())


def _round_times(longest: float) -> list[float]:
    if longest <= 0:
        return [0.0]
    power = math.floor(math.log10(longest / MOST_RISK_TABLE_TIMES))
    step = next(step for step in (1, 2, 5, 10, 20) if longest < MOST_RISK_TABLE_TIMES * step * 10.0**power)
    times = (float(f"{count * step}e{power}") for count in range(MOST_RISK_TABLE_TIMES))  # 0.3, and not 3 * 0.1
    return [time for time in times if time <= longest]
