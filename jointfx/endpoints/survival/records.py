"""What the results hold of a time to an event: follow-up, Kaplan-Meier and fitted curves, and the log-rank test."""

import math

import numpy as np
from scipy import special

from jointfx.core.design import Groups
from jointfx.core.trial import Trial
from jointfx.endpoints.survival.curves import KaplanMeier, LogRank, number_at_risk, times_of
from jointfx.endpoints.survival.timeline import SurvivalArms, SurvivalOutcome
from jointfx.estimators import SEM
from jointfx.inference.fitted import FittedTrial
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import ArmTimes, Curve, EventTimes, LogRankTest
from jointfx.results.base import number

MOST_STEPS = 300
MOST_RISK_TABLE_TIMES = 8
MOST_POINTS = 300


def event_times(trial: Trial, j: int, fitted: FittedTrial | None) -> EventTimes | None:
    """None without follow-up in both arms. With `fitted`, the primary endpoint's has the SEMs' curves."""
    endpoint, (times, censored) = trial.endpoints[j], times_of(trial, j)
    if len(np.unique(trial.arm[times >= 0])) < 2:
        return None
    sems = _fitted_curves(fitted) if fitted and j == 0 else {}
    table_times, arms = _round_times(float(np.nanmax(times))), []
    for arm in (0, 1):
        curves = {row: Curve(times=at.tolist(), survival=by_arm[arm].tolist()) for row, (at, *by_arm) in sems.items()}
        own = trial.arm == arm
        arms.append(_arm_times(times[own], censored[own], endpoint.horizon, table_times, curves))
    is_stratified = j == 0 and trial.design.strata.any()
    return EventTimes(
        name=endpoint.name,
        treated=arms[1],
        control=arms[0],
        risk_table_times=table_times,
        log_rank=_log_rank(trial, j, 0 * trial.arm),
        stratified_log_rank=_stratified_log_rank(fitted.randomized.two_arms) if fitted and is_stratified else None,
    )


def _stratified_log_rank(trial: Trial) -> LogRankTest | None:
    return _log_rank(trial.with_gaps_closed(), 0, trial.design.strata)


def _log_rank(trial: Trial, j: int, strata: np.ndarray) -> LogRankTest | None:
    if not trial.design.has_independent_rows:
        return None
    (times, censored), groups = times_of(trial, j), Groups.of(strata)
    each = [LogRank.of(times[rows], censored[rows], trial.arm[rows] == 1) for rows in groups.each]
    z = LogRank(*np.sum(each, axis=0)).z
    return None if math.isnan(z) else LogRankTest(statistic=z**2, p_value=2 * special.ndtr(-abs(z)))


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
        at_risk=number_at_risk(times, np.array(table_times)).tolist(),
        restricted_mean=_restricted_mean(estimate, horizon) if horizon is not None and horizon <= known_until else None,
        sems=sems,
    )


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


def _fitted_curves(fitted: FittedTrial) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """By row: times of events, and the control and the treated arm's survival then, as a mean over imputations."""
    times = np.unique(np.concatenate([_outcome(models).timeline.pooled.times for models in fitted.data_sets]))
    shown, found = times[np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).round().astype(int))], {}
    for row in SEM.rows(fitted.first):
        index = SEM.model_index(fitted.first, row)
        if all(models.original.converged[0, index] for models in fitted.data_sets):
            control, treated = np.mean([_survival(models, index, shown) for models in fitted.data_sets], axis=0)
            found[row] = shown, control, treated
    return found


def _outcome(models: TrialModels) -> SurvivalOutcome:
    assert isinstance(models.outcome, SurvivalOutcome)
    return models.outcome


def _survival(models: TrialModels, index: int, at: np.ndarray) -> np.ndarray:
    """(2, at). Imputations that fill in times each have their own times of events."""
    outcome = _outcome(models)
    passed = np.searchsorted(outcome.timeline.pooled.times, at, "right")
    by_level = np.where(passed > 0, outcome.survival_by_level[:, passed - 1], 1.0)
    arms = models.original.arms[index]
    assert isinstance(arms, SurvivalArms) and arms.curves is not None
    return (arms.curves[0] @ by_level).clip(0, 1)
