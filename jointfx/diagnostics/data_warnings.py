"""Warnings about the data and the adjustment: when a correctly computed number may still mislead."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, quoted
from jointfx.diagnostics.event_times import LogRank
from jointfx.estimators import SATURATED, estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.models.sample import Sample
from jointfx.models.trial_models import TrialModels
from jointfx.results.analysis import Estimate

FEW_EVENTS = 10
SMALL_ARM = 20
EVENTS_PER_COEFFICIENT = 5
ROWS_PER_COEFFICIENT = 10
# Those who lack a value had the event sooner than the rest: in so many, by so much, and at one-sided p < 0.005.
FEWEST_MISSING, EXCESS_OF_EVENTS, EXCESS_Z = 5, 1.25, 2.58


def data_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    sizes = np.bincount(trial.arm, minlength=2)
    if sizes.min() < SMALL_ARM:
        others = " The SEM's and the bootstrap's intervals do not, and are likely to be too narrow."
        yield CodedWarning(
            "small_arms",
            f"An arm has only {sizes.min()} participants. The saturated interval allows for a small sample, though not "
            f"for strong skewness.{others if _leaning_rows(rows) else ''}",
        )
    if trial.endpoints[0].family.has_event:
        yield from _event_warnings(trial, rows)
    if trial.endpoints[0].family.is_censored:
        yield from _timed_event_warnings(trial, rows)
    yield from _separations(trial)
    yield from _nested_times(trial)


def _leaning_rows(rows: Sequence[Estimate]) -> bool:
    """Whether any interval rests on the SEM or on the bootstrap."""
    return any(row.interval and not estimator_of(row.estimator).keeps_coverage for row in rows)


def _event_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    has_score = any(row.interval_method == "score" for row in rows)
    for value, what in ((1, "events"), (0, "participants without the event")):
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == value], minlength=2)
        counts = f"{treated} in the treated arm, {control} in the control arm"
        if min(control, treated) == 0:
            consequence = "Intervals see no uncertainty in its risk, and are too narrow or absent."
            if has_score:
                others = " The SEM's and the bootstrap's do not, and are too narrow." if _leaning_rows(rows) else ""
                consequence = f"The saturated row's score interval allows for that.{others}"
            yield CodedWarning("no_events", f"One arm has no {what} ({counts}). {consequence}")
        if min(control, treated) < FEW_EVENTS:
            which = "The SEM's and the bootstrap's intervals" if has_score else "Intervals"
            consequence = f"{which} may cover less often than stated; `jointfx stress` shows by how much."
            if not _leaning_rows(rows):
                consequence = "Coverage is then only roughly as stated."
            yield CodedWarning("few_events", f"There are few {what} ({counts}). {consequence}")


def _timed_event_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    """Risks and restricted means rest only on the events up to the horizon."""
    events, horizon, when = ~trial.censored[:, 0], trial.endpoints[0].horizon, ""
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
        if when and _leaning_rows(rows):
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
        curve = KaplanMeier.of(trial.outcomes[own, 0], trial.censored[own, 0])
        if curve.reaches_zero and curve.times[-1] <= horizon:
            yield CodedWarning(
                "curve_at_zero",
                f"The {name} arm's Kaplan-Meier curve reaches 0 at {curve.times[-1]:g}, when the last "
                f"{counted(int(curve.at_risk[-1]), 'participant')} at risk had the event. Its risk by the horizon is "
                "then 1 with no standard error, which only a score interval allows for. Consider an earlier `horizon`.",
            )


def _timed(trial: Trial) -> list[int]:
    return [place for place, endpoint in enumerate(trial.endpoints) if endpoint.family.is_censored]


def _nested_times(trial: Trial) -> Iterator[CodedWarning]:
    for pair in map(list, combinations(_timed(trial), 2)):
        times, events = trial.outcomes[:, pair], ~trial.censored[:, pair]
        telling = (times >= 0).all(axis=1) & events.any(axis=1)  # two censored times say nothing of the order
        gaps = np.diff(times[telling])[:, 0]
        if len(gaps) >= FEW_EVENTS and ((gaps >= 0).all() or (gaps <= 0).all()):
            first, second = (quoted(trial.endpoints[j].name) for j in (pair if (gaps >= 0).all() else pair[::-1]))
            shared = counted(int(((gaps == 0) & events[telling].all(axis=1)).sum()), "event")
            yield CodedWarning(
                "nested_times",
                f"{first} never exceeds {second}, as with progression-free and overall survival; they have {shared} at "
                "the same time. If one is part of the other, what they share becomes the SEM's factor: it then fits "
                "badly, and the other endpoints lend little. Use `guarded`, or drop the one that is secondary.",
            )


def missing_after_event_warnings(trial: Trial) -> Iterator[CodedWarning]:
    """`trial` still holds those whom `complete_case` leaves out."""
    for place in _timed(trial):
        followed = trial.rows(trial.outcomes[:, place] >= 0)
        for other, values, censored in zip(trial.endpoints, followed.outcomes.T, followed.censored.T, strict=True):
            missing = np.isnan(values) | (censored & (values < 0))
            if missing.sum() < FEWEST_MISSING:
                continue
            test = LogRank.of(followed.outcomes[:, place], followed.censored[:, place], missing)
            if test.observed > max(missing.sum() / 2, EXCESS_OF_EVENTS * test.expected) and test.z > EXCESS_Z:
                yield CodedWarning(
                    "missing_after_event",
                    f"{quoted(other.name)} is missing mostly in those who had the event of "
                    f"{quoted(trial.endpoints[place].name)}: {test.observed:,} of the {missing.sum():,} who lack it, "
                    f"where {test.expected:,.0f} would be expected. If it is measured after many have died, imputing "
                    "makes up values that never existed, and leaving them out selects on the outcome. Use an earlier "
                    "measurement.",
                )


def _separations(trial: Trial) -> Iterator[CodedWarning]:
    columns = list(zip(trial.endpoints, trial.outcomes.T, strict=True))
    for place in _timed(trial):  # a binary endpoint may be the event by some time, or at any time
        times, censored = trial.outcomes[:, place], trial.censored[:, place]
        columns[place] = (trial.endpoints[place], np.where(times >= 0, np.where(censored, np.inf, times), np.nan))
    for endpoint, events in columns:
        for other, values in columns:
            if not endpoint.family.has_event or other is endpoint:
                continue
            low, high = (values[(events == level) & ~np.isnan(values)] for level in (0, 1))
            if len(low) and len(high) and (low.max() < high.min() or high.max() < low.min()):
                yield CodedWarning(
                    "perfect_prediction",
                    f'"{other.name}" predicts "{endpoint.name}" perfectly. If one is derived from the other, the SEM '
                    "then gains its precision by assuming that the underlying measure is normal; check that it is.",
                )


def adjustment_warnings(fitted: FittedTrial) -> Iterator[CodedWarning]:
    models = fitted.first
    sample, coefficients = models.sample, models.sample.leading + 1
    if any(each.whole.univariate.is_determined[0] for each in fitted.data_sets):
        yield CodedWarning(
            "separation",
            "Covariates and arm predict the primary endpoint perfectly, so the adjusted effect is not identified: many "
            "values fit equally well. Do not report these rows; use fewer covariates.",
        )
    if models.outcome.has_covariates:
        rarer, basis = _informative(sample)
        if rarer < EVENTS_PER_COEFFICIENT * (coefficients - 1) or sample.n < ROWS_PER_COEFFICIENT * (coefficients - 1):
            yield CodedWarning(
                "many_covariates",
                f"Arm and covariates take {coefficients - 1} coefficients, for {basis}. The adjusted estimate may "
                "then be less precise than an unadjusted one, and intervals inexact. Use fewer covariates, or "
                "merge levels.",
            )
        if sample.residual_share < 0.9 * (1 - coefficients / sample.n):
            yield CodedWarning(
                "covariates_predict_arm",
                "The covariates nearly give the arm away, so the adjusted effect rests on a few participants and no "
                "interval can be trusted. Look for a covariate, such as a site, whose levels hold only one arm.",
            )
    if (share := _share_between_strata(models)) > 0.05:
        yield CodedWarning(
            "strata_not_adjusted",
            f"The strata explain about {share:.0%} of the saturated estimate's variance. The saturated interval "
            "takes no credit for that, and is wider than it need be. List the strata as `covariates` too.",
        )


def _informative(sample: Sample) -> tuple[int, str]:
    """How many participants the primary endpoint's precision rests on, and the same in words."""
    if sample.families[0].is_censored:
        events = int((~sample.censored[:, 0]).sum())
        return events, f"{counted(events, 'event')} in {sample.n} participants"
    if sample.is_latent(0):
        rarer = int(sample.n - sample.level_counts(0).max())
        return rarer, f"{rarer} participants outside the commonest outcome"
    return sample.n, f"{sample.n} participants"


def _share_between_strata(models: TrialModels) -> float:
    """Beyond what chance gives."""
    trial, influence = models.trial, models.univariate_influences[models.estimands[0]].rows[0]
    _, cell, sizes = np.unique(trial.cells, return_inverse=True, return_counts=True)
    total, between = influence @ influence, (np.bincount(cell, influence) ** 2 / sizes).sum()
    return between / total - (len(sizes) - 2) / trial.n if total > 0 else 0.0
