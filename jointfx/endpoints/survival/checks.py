"""When a time to an event cannot be analysed, and when its analysis may mislead."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from jointfx.core.covariates import covariate_terms
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted
from jointfx.diagnostics.data_warnings import FEW_EVENTS, has_leaning_rows
from jointfx.endpoints.survival.curves import KaplanMeier, LogRank, times_of
from jointfx.estimators import SATURATED
from jointfx.imputation import with_covariates_filled
from jointfx.io.cells.numbers import number_text
from jointfx.io.estimability import COPY
from jointfx.results.analysis import Estimate

# Those who lack a value had the event sooner than the rest: in so many, by so much, and at one-sided p < 0.005.
FEWEST_MISSING, EXCESS_OF_EVENTS, EXCESS_Z = 5, 1.25, 2.58
EVENT_LEVEL, CENSORING_LEVEL = 0.05, 0.025  # of the two tests, both of which must reject
_BIAS = (
    "Kaplan-Meier curves and the marginal hazard ratio assume that censoring is unrelated to prognosis within an arm, "
    "so every row can be biased"
)


def follow_up_obstacles(trial: Trial, j: int, arms: Mapping[str, np.ndarray]) -> Iterator[str]:
    endpoint, (times, censored) = trial.endpoints[j], times_of(trial, j)
    name, events = quoted(endpoint.name), times[~censored & (times >= 0)]
    if not len(events):
        yield f"{name} has no events: every time is censored. Check the `event` of its `status`."
        return
    longest = {arm: float(times[members & (times >= 0)].max(initial=-np.inf)) for arm, members in arms.items()}
    arm = min(longest, key=longest.__getitem__)
    if longest[arm] < 0:
        yield f"{name} has nobody at risk in the {arm}: no one there has both a time and a status. Check them."
    elif longest[arm] < events.min():
        yield (
            f"{name} has nobody at risk in the {arm} at any event: follow-up there ends at "
            f"{number_text(longest[arm])}, and the first event is at {number_text(float(events.min()))}. Check "
            "that arm's times and their units."
        )
    elif endpoint.horizon is not None:
        for arm in sorted(longest, key=longest.__getitem__):
            own = arms[arm] & (times >= 0)
            if endpoint.horizon > longest[arm] and not KaplanMeier.of(times[own], censored[own]).reaches_zero:
                yield (
                    f"the `horizon` of {name}, {number_text(endpoint.horizon)}, is past the follow-up of the "
                    f"{arm}, which ends at {number_text(longest[arm])}. Choose a horizon no later than that, in "
                    "the column's units."
                )


def copies_of_times(trial: Trial, j: int) -> Iterator[str]:
    """A column that repeats the length of follow-up, as in other units."""
    times, every = trial.outcomes[:, j], np.hstack([trial.outcomes, trial.covariate_values]).T
    for other, values in zip((*trial.endpoints, *trial.covariates), every, strict=True):
        both = (times >= 0) & ~np.isnan(values)
        if other.type != "continuous" or min(len(np.unique(one[both])) for one in (times, values)) < 3:
            continue
        if 1 - np.corrcoef(times[both], values[both])[0, 1] ** 2 < COPY:
            yield f"{quoted(other.name)} is a linear copy of the times of {quoted(trial.endpoints[j].name)}. Drop it."


def few_events(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    """Risks and restricted means rest only on the events up to the horizon."""
    events, horizon, when = ~times_of(trial, 0)[1], trial.endpoints[0].horizon, ""
    every_arm_has_one = np.bincount(trial.arm[events], minlength=2).all()
    at_horizon = {ESTIMANDS[row.estimand].needs_horizon for row in rows}
    if horizon is not None and True in at_horizon:
        events, when = events & (trial.outcomes[:, 0] <= horizon), " by the horizon"
        yield from _curves_at_zero(trial, horizon)
    control, treated = np.bincount(trial.arm[events], minlength=2)
    counts = f"{treated} in the treated arm, {control} in the control arm"
    if min(control, treated) == 0:
        methods = {row.interval_method for row in rows if row.estimator == SATURATED.name}
        consequences = ["A ratio is zero, infinite or undefined."] * bool(when or not every_arm_has_one)
        if methods & {"score", "cox_score"}:
            consequences.append("The saturated row's score interval allows for that.")
        if when and has_leaning_rows(rows):
            consequences.append("The SEM's and the bootstrap's intervals do not, and are too narrow or absent.")
        message = f"An arm has no events{when} ({counts}). {' '.join(consequences)}"
        yield CodedWarning("no_events", message)
    if min(control, treated) < FEW_EVENTS:
        yield CodedWarning(
            "few_events",
            f"There are few events{when} ({counts}). Every interval, the saturated one too, may cover less often than "
            "stated; `jointfx stress` shows by how much.",
        )


def _curves_at_zero(trial: Trial, horizon: float) -> Iterator[CodedWarning]:
    for arm, name in ((1, "treated"), (0, "control")):
        own = trial.arm == arm
        curve = KaplanMeier.of(*times_of(trial.rows(own), 0))
        if curve.reaches_zero and curve.times[-1] <= horizon:
            yield CodedWarning(
                "curve_at_zero",
                f"The {name} arm's Kaplan-Meier curve reaches 0 at {curve.times[-1]:g}, when the last "
                f"{counted(int(curve.at_risk[-1]), 'participant')} at risk had the event. Its risk by the horizon is "
                "then 1 with no standard error, which only a score interval allows for. Consider an earlier `horizon`.",
            )


def nested_times(trial: Trial, j: int) -> Iterator[CodedWarning]:
    """With each later time. One that contains another shares events with it, and is never the longer."""
    for pair in ([j, other] for other, family in trial.families[j + 1 :] if family.has_status):
        times, events = trial.outcomes[:, pair], trial.companions[:, pair] == 0
        telling = (times >= 0).all(axis=1) & events.any(axis=1)  # two censored times say nothing of the order
        gaps = np.diff(times[telling])[:, 0]
        shared = int(((gaps == 0) & events[telling].all(axis=1)).sum())
        if shared and len(gaps) >= FEW_EVENTS and ((gaps >= 0).all() or (gaps <= 0).all()):
            first, second = (quoted(trial.endpoints[k].name) for k in (pair if (gaps >= 0).all() else pair[::-1]))
            yield CodedWarning(
                "nested_times",
                f"{first} never exceeds {second}, as with progression-free and overall survival; they have "
                f"{counted(shared, 'event')} at the same time. If one is part of the other, what they share becomes "
                "the SEM's factor: it then fits badly, and the other endpoints lend little. Use `guarded`, or drop the "
                "one that is secondary.",
            )


def missing_after_event(trial: Trial, j: int) -> Iterator[CodedWarning]:
    followed = trial.rows(trial.outcomes[:, j] >= 0)
    for other, missing in zip(trial.endpoints, followed.unknown.T, strict=True):
        if missing.sum() < FEWEST_MISSING:
            continue
        test = LogRank.of(*times_of(followed, j), missing)
        if test.observed > max(missing.sum() / 2, EXCESS_OF_EVENTS * test.expected) and test.z > EXCESS_Z:
            yield CodedWarning(
                "missing_after_event",
                f"{quoted(other.name)} is missing mostly in those who had the event of "
                f"{quoted(trial.endpoints[j].name)}: {test.observed:,} of the {missing.sum():,} who lack it, where "
                f"{test.expected:,.0f} would be expected. If it is measured after many have died, imputing makes up "
                "values that never existed, and leaving them out selects on the outcome. Use an earlier measurement.",
            )


def informative_censoring(trial: Trial) -> Iterator[CodedWarning]:
    """Whether those who were censored were like those who stayed, as far as the other columns can tell."""
    trial = with_covariates_filled(trial)
    covariates = [term.column(trial) for term in covariate_terms(trial)]
    others = [trial.outcomes[:, j] for j, family in trial.families if not family.has_status]
    if p_value := _dependence(trial, covariates):
        yield CodedWarning(
            "censoring_depends_on_covariates",
            f"The covariates predict the event, and the same prognosis predicts censoring (p = {p_value:.1g}). "
            f"{_BIAS}; listing the covariates does not cure that. Check the result against a Cox model with these "
            "covariates, or weights for censoring.",
        )
    elif p_value := _dependence(trial, [np.where(np.isnan(each), np.nanmean(each), each) for each in others]):
        yield CodedWarning(
            "censoring_depends_on_endpoints",
            "The secondary endpoints predict the event, and the same prognosis predicts censoring "
            f"(p = {p_value:.1g}). {_BIAS}. Find out why participants left, and whether leaving changed those values.",
        )


def _dependence(trial: Trial, columns: list[np.ndarray]) -> float | None:
    """The p-value for censoring, if these columns predict the event and that prognosis predicts censoring in an arm.

    Both are score tests of Cox's model. The martingales of events and of censoring are orthogonal, so a prognosis that
    was fitted to the events may be tested on the censoring as if it had been known.
    """
    if not columns:
        return None
    times, censored = times_of(trial, 0)
    predictors = np.column_stack(columns)
    predictors = (predictors - predictors.mean(axis=0)) / predictors.std(axis=0).clip(1e-300)
    in_arm = [(trial.arm == arm) & (times >= 0) for arm in (0, 1)]
    by_arm = [_cox_score(times[own], ~censored[own], predictors[own]) for own in in_arm]
    score, information = sum(each[0].sum(axis=0) for each in by_arm), sum(each[1] for each in by_arm)
    slopes, _, rank, _ = np.linalg.lstsq(information, score, rcond=1e-9)
    if not rank or special.chdtrc(rank, score @ slopes) > EVENT_LEVEL:
        return None

    left_early = censored & (times < times[~censored].max())  # later censoring hides no event
    units = trial.design.units.codes
    statistics = []
    for own in in_arm:
        residuals, variance = _cox_score(times[own], left_early[own], predictors[own] @ slopes[:, None])
        robust = np.square(np.bincount(units[own], residuals[:, 0])).sum()
        if (larger := max(variance.item(), robust)) > 1e-12:
            statistics.append(residuals.sum() ** 2 / larger)
    p_value = special.chdtrc(len(statistics), sum(statistics)) if statistics else 1.0
    return max(float(p_value), 1e-300) if p_value < CENSORING_LEVEL else None


def _cox_score(times: np.ndarray, happened: np.ndarray, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At slopes of zero, with Breslow's ties: the (n, p) score residuals, and the (p, p) information."""
    distinct, index = np.unique(times, return_inverse=True)

    def by_time(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(distinct), *values.shape[1:]))
        np.add.at(sums, index, values)
        return sums

    at_risk, events = by_time(np.ones(len(times)))[::-1].cumsum()[::-1], by_time(happened)
    means = by_time(predictors)[::-1].cumsum(axis=0)[::-1] / at_risk[:, None]
    hazards = events / at_risk
    exposed, expected = hazards.cumsum()[index, None], (hazards[:, None] * means).cumsum(axis=0)[index]
    residuals = happened[:, None] * (predictors - means[index]) - (exposed * predictors - expected)
    return residuals, (exposed * predictors).T @ predictors - (events[:, None] * means).T @ means
