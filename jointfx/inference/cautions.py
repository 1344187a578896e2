"""Warnings about the data and the borrowing: when a correctly computed number may still mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from jointfx.data.trial import Trial
from jointfx.errors import Notice
from jointfx.inference.sensitivity import conclusion
from jointfx.models.estimands import RATIOS
from jointfx.records import Diagnostics, Estimate, SemDiagnostics

MISFIT_LEVEL = 0.05
FEW_EVENTS = 10
SMALL_ARM = 20


def data_cautions(trial: Trial) -> Iterator[Notice]:
    sizes = np.bincount(trial.arm, minlength=2)
    if sizes.min() < SMALL_ARM:
        yield Notice(
            "small_arms",
            f"An arm has only {sizes.min()} participants. All intervals rest on large-sample theory, and at this "
            "size are likely to be too narrow.",
        )
    if trial.endpoints[0].type == "binary":
        yield from _event_cautions(trial)
    yield from _separations(trial)


def _event_cautions(trial: Trial) -> Iterator[Notice]:
    for value, what in ((1, "events"), (0, "participants without the event")):
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == value], minlength=2)
        counts = f"{treated} in the treated arm, {control} in the control arm"
        if min(control, treated) == 0:
            yield Notice(
                "no_events",
                f"One arm has no {what} ({counts}). Neither the Wald formula nor the bootstrap sees any "
                "uncertainty in that arm's observed risk, so intervals are too narrow. Report an exact test too.",
            )
        if min(control, treated) < FEW_EVENTS:
            yield Notice(
                "few_events",
                f"There are few {what} ({counts}). Intervals may cover less often than stated, and the SEM leans "
                "on its assumptions; `jointfx stress` shows by how much.",
            )


def _separations(trial: Trial) -> Iterator[Notice]:
    columns = list(zip(trial.endpoints, trial.outcomes.T, strict=True))
    for endpoint, events in columns:
        for other, values in columns:
            if endpoint.type != "binary" or other is endpoint:
                continue
            low, high = (values[(events == level) & ~np.isnan(values)] for level in (0, 1))
            if len(low) and len(high) and (low.max() < high.min() or high.max() < low.min()):
                yield Notice(
                    "perfect_prediction",
                    f'"{other.name}" predicts "{endpoint.name}" perfectly. If one is derived from the other, the SEM '
                    "then gains its precision by assuming that the underlying measure is normal; check that it is.",
                )


def borrowing_cautions(rows: Sequence[Estimate], diagnostics: Diagnostics) -> Iterator[Notice]:
    if all(row.estimator == "saturated" for row in rows):
        return
    for sem in diagnostics.sems:
        yield from _sem_cautions(sem)
    for plain in (row for row in rows if row.estimator == "saturated" and conclusion(row) == 0):
        if names := [row.estimator for row in rows if row.estimand == plain.estimand and conclusion(row)]:
            yield Notice(
                "only_borrowing_excludes_no_effect",
                f"For {plain.estimand}, the interval excludes no effect with {', '.join(names)} but not with the "
                "saturated estimator. Effects on the secondary endpoints alone can do this: run `jointfx stress` on "
                "this spec to see how often.",
            )
            break


def _sem_cautions(sem: SemDiagnostics) -> Iterator[Notice]:
    name = "The SEM" + sem.estimator.removeprefix("sem").replace("[", " [", 1)
    if (test := sem.fit_test) and test.p_value < MISFIT_LEVEL:
        yield Notice(
            "sem_misfit",
            f"{name} fits badly (likelihood ratio {test.statistic:.1f} on {test.degrees_of_freedom} degrees of "
            f"freedom, p = {test.p_value:.2g}). Its estimate may be biased; prefer the saturated or Super Learner row.",
        )
    for gap in sem.gaps:
        null = 1.0 if gap.estimand in RATIOS else 0.0
        if gap.conf_low is not None and gap.conf_high is not None and not gap.conf_low <= null <= gap.conf_high:
            yield Notice(
                "estimates_disagree",
                f"{name} and the saturated estimate of {gap.estimand} differ by more than chance explains. Only the "
                "saturated one is free of the SEM's assumptions.",
            )
            break
    if sem.boundaries:
        yield Notice("boundary_fit", f"{name} has its maximum on a boundary. {' '.join(sem.boundaries)}")
