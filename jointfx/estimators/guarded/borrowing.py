"""The guarded estimator: the secondary endpoints only decide how the saturated test's error is split between its tails.

U is the saturated estimate, s its standard error and R the working model's.
In the trial moved so that U is the effect t tested,

    k = 1 - Cov(U, R) / Var U             the share that is borrowed
    v = Var R - Cov(U, R)^2 / Var U       the variance of R given U
    g = R - t                             which is independent of the real U
    tilt = 2 k g s / v
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Estimand, reference_for
from jointfx.core.roots import root
from jointfx.core.sections import Section, Share, one_of
from jointfx.core.settings import Settings
from jointfx.estimators.guarded.tilted_test import ErrorSplit, TiltedTest
from jointfx.estimators.guarded.working_models import (
    SEM,
    SURROGATE,
    WORKING_MODELS,
    MovedTrials,
    WorkingModel,
    move_each,
)
from jointfx.estimators.interface import Effect, Estimator
from jointfx.estimators.single_models import SATURATED
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import Interval
from jointfx.inference.saturated_tests import SMALLEST_RISK, TTest, saturated_test
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.analysis import AnalysisResults

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec
    from jointfx.spec.simulation import SimulationSpec

ONE_SIDED_SHARE = 0.9  # of the two-sided error, by default
NOTHING_BORROWED = 1e-6  # Var(R - U) / Var U below which the two differ by the optimizer's error alone
SKEWNESS_MARGIN = 2.0  # a small sample understates it; with no margin, lopsided trials erred 0.7 points too often
FARTHEST_MOVE = 4.0  # in z; the p-value is then below 0.0004 with any tilt
MOVES = 8
LARGEST_UNIT = 0.45  # of its arm; at 0.58 the t test held at 2.5% a side, but a tilt to 4.5% erred in 5.6%
PYTHON_SECONDS = 5e-3


@dataclass(frozen=True)
class Borrowing:
    test: TiltedTest
    step: float  # from U towards R, as far as this estimand by itself would go
    gap: float  # R - U in the trial itself
    failed_moves: int


class GuardedOptions(Section):
    one_sided_error: Share | None = None
    """The most of the two-sided error that may fall on one side. Default: nine tenths of it, so 0.045 at 95%."""
    model: Annotated[str, one_of(WORKING_MODELS)] | None = None
    """What splits the error. Default: sem where there can be one, and otherwise surrogate."""

    def with_model(self, can_have_sem: bool) -> Self:
        """With the default one, if it names none."""
        return self.model_copy(update={"model": self.model or (SEM if can_have_sem else SURROGATE).name})


def _within_the_error(options: GuardedOptions, info: ValidationInfo) -> GuardedOptions:
    alpha = round(1 - info.data.get("confidence", 0.95), 12)
    if options.one_sided_error is None:
        return options.model_copy(update={"one_sided_error": round(ONE_SIDED_SHARE * alpha, 12)})
    if not alpha / 2 <= options.one_sided_error < alpha:
        raise ValueError(
            f"`one_sided_error` is a part of the two-sided error, {alpha:g}. Give at least {alpha / 2:g}, which "
            f"borrows nothing, and less than {alpha:g}."
        )
    return options


GuardedSection = Annotated[GuardedOptions, AfterValidator(_within_the_error), Field(validate_default=True)]


def working_model(settings: Settings) -> WorkingModel:
    return WORKING_MODELS[settings.of(GuardedOptions).model or SEM.name]


def working_model_of(spec: dict) -> WorkingModel:
    """Of saved results. Those of 0.3.0 and before name none."""
    return WORKING_MODELS[spec.get("guarded", {}).get("model") or SEM.name]


class Guarded(Estimator):
    name = "guarded"
    label = "Guarded"
    phrase = "the guarded estimator"
    meaning = "Guarded borrows from the secondary endpoints, but keeps Saturated's coverage however wrong its model is."
    keeps_coverage = True
    tilts_saturated_test = True
    needs_independent_rows = False
    interval_words = "the tilted saturated test"

    def suits(self, estimand: Estimand) -> bool:
        return True

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        if (saturated := SATURATED.effect(fitted, estimand, SATURATED.name)) is None:
            return None
        effect = replace(saturated, variance=math.nan, model_variance=math.nan)
        if saturated.interval is None:
            return effect
        effect = replace(effect, interval=replace(saturated.interval, kind=self.name, method=None), efficiency=1.0)
        if (tilted := _tilted_test(fitted, estimand)) is None:
            return effect

        test = saturated_test(fitted, estimand)
        low, high = (test.effect_at(tilted.limit(side)) for side in (1, -1))
        distributions = _distributions(fitted, reference_for(estimand, fitted.observed.endpoints[0].family))
        change, gap = _change(fitted, estimand), _gap(fitted, estimand)
        length = high - low
        return replace(
            effect,
            estimate=float(np.clip(saturated.estimate + change, low, high)),
            interval=Interval(self.name, low, high, lambda tested: tilted.p_value(test.z(tested))),
            efficiency=((saturated.interval.high - saturated.interval.low) / length) ** 2 if length < math.inf else 1.0,
            weight_sem=float(np.clip(change / gap, 0, 1)) if change and gap else 0.0,
            distributions=distributions,
        )

    def uses_sem(self, spec: AnalysisSpec | SimulationSpec) -> bool:
        return WORKING_MODELS[spec.guarded.model or SEM.name].is_sem

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        return models.joint[:1] if working_model(models.settings).is_sem else ()

    def only_shrinks(self, fitted: FittedTrial, row: str) -> bool:
        return working_model(fitted.settings).only_shrinks(fitted.data_sets)

    def fit_seconds(self, models: TrialModels) -> float:
        each_move = working_model(models.settings).fit_seconds(models)
        return len(models.estimands) * (PYTHON_SECONDS + MOVES * each_move)

    def warnings(self, fitted: FittedTrial) -> Iterator[CodedWarning]:
        if (share := fitted.design.largest_share(fitted.observed.arm)) > LARGEST_UNIT:
            yield CodedWarning(
                "guarded_not_tilted",
                f"One of the {fitted.design.unit_name} is {share:.0%} of its arm. An uneven split of the error is then "
                "inexact, so `guarded` borrows nothing, and is the saturated row.",
            )
        for name in fitted.settings.estimands:
            if (borrowing := _borrowing(fitted, ESTIMANDS[name])) and borrowing.failed_moves:
                yield CodedWarning(
                    "guarded_without_sem",
                    f"For {name}, {working_model(fitted.settings).phrase} could not be fitted, or left its estimate "
                    f"open, at {borrowing.failed_moves} of the {len(borrowing.test.knots)} effects that `guarded` "
                    "tries. There it borrows nothing, and takes the saturated test.",
                )

    def key(self, spec: dict) -> str:
        alpha, one_sided = _percentages(spec)
        return (
            f"{self.meaning} Its two-sided error is {alpha}, as accurately as Saturated's is, but up to {one_sided} "
            "can fall on one side. That needs the strata of the randomization, if it had any, under `strata`. "
            "It loses power when the secondary endpoints point the wrong way. It is jointfx's "
            f"extension of the published method.{working_model_of(spec).note(spec)}"
        )

    def methods(self, results: AnalysisResults) -> str:
        spec, (alpha, one_sided) = results.spec, _percentages(results.spec)
        model = working_model_of(spec)
        return (
            "The guarded confidence interval and p-value, jointfx's extension of the method of Wolf, Koopmeiners and "
            f"Vock, came from inverting the saturated test with its two-sided error of {alpha} split unevenly between "
            f"the tails, at most {one_sided} falling in either. The split was chosen by {model.in_full(spec)}, "
            "through a statistic that is independent of the saturated estimate in large samples. The two-sided error "
            f"is therefore that of the saturated test whether or not {model.phrase} holds; power is gained when the "
            "secondary endpoints point the same way as the effect, and lost when they point the other way. The "
            f"guarded estimate is the saturated one, moved a bounded distance towards {model.phrase}'s; its effective "
            "sample size is from the squared ratio of the two intervals' lengths."
        )


def _percentages(spec: dict) -> tuple[str, str]:
    return f"{100 * (1 - spec['confidence']):.6g}%", f"{100 * spec['guarded']['one_sided_error']:.6g}%"


def _borrowing(fitted: FittedTrial, estimand: Estimand) -> Borrowing | None:
    """None where the row is the saturated one."""
    return fitted.once(("guarded", estimand.name), lambda: _borrow(fitted, estimand))


def _borrow(fitted: FittedTrial, estimand: Estimand) -> Borrowing | None:
    test, settings = saturated_test(fitted, estimand), fitted.settings
    alpha = 1 - settings.confidence
    split = ErrorSplit(alpha, settings.of(GuardedOptions).one_sided_error or ONE_SIDED_SHARE * alpha)
    if not (math.isfinite(test.pooled.estimate) and test.pooled.variance > 0 and split.largest_tilt > 1e-9):
        return None
    if fitted.design.largest_share(fitted.observed.arm) > LARGEST_UNIT:
        return None
    shifts = _shifts(test, split)
    moved = _pooled(move_each(working_model(settings), fitted.data_sets, estimand, shifts))
    estimates, covariances = moved.estimates, moved.covariances

    var_u, cov, var_r = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    var_gap, gaps = var_u - 2 * cov + var_r, estimates[:, 1] - estimates[:, 0]
    failed = ~np.isfinite(gaps + var_gap)
    borrows = ~failed & (var_gap > NOTHING_BORROWED * var_u) & (var_u > 0)
    if not (borrows.any() or failed.any()):
        return None
    with np.errstate(invalid="ignore", divide="ignore"):
        k = 1 - cov / var_u
        v = np.maximum(var_r - cov**2 / var_u, NOTHING_BORROWED * var_u)
        # With imputations, strata or clusters, R follows U by chance at another rate than when the trial is moved.
        g = gaps + (cov / var_u - moved.slopes) * (estimates[:, 0] - test.pooled.estimate)
        tilts = np.where(borrows, 2 * k.clip(0, 1) * g * np.sqrt(var_u) / v, 0.0)
    effects = np.where(np.isfinite(estimates[:, 0]), estimates[:, 0], test.pooled.estimate + shifts)
    knots = np.array([test.z(effect) for effect in effects])
    quantile_shifts = test.quantile_shift(split.nearest, SKEWNESS_MARGIN * np.nan_to_num(moved.skewness))
    order = np.argsort(knots)
    weight, gap = (np.clip((var_u[0] - cov[0]) / var_gap[0], 0, 1), gaps[0]) if borrows[0] else (0.0, 0.0)
    bound = split.largest_tilt * math.sqrt(test.pooled.variance) / 2
    tilted = TiltedTest(split, knots[order], tilts[order], quantile_shifts[order])
    return Borrowing(tilted, float(np.clip(weight * gap, -bound, bound)), gap, int(failed.sum()))


def _tilted_test(fitted: FittedTrial, estimand: Estimand) -> TiltedTest | None:
    """No effect is one hypothesis, however the arms' means are contrasted, and so it has one tilt: the reference's."""
    reference = reference_for(estimand, fitted.observed.endpoints[0].family)
    own, shared = _borrowing(fitted, estimand), _borrowing(fitted, reference)
    if shared is None or own is None or own is shared:
        return shared.test if shared else None
    theirs, ours = (saturated_test(fitted, each).z(0.0) for each in (reference, estimand))
    return own.test.agreeing_with(shared.test, theirs, ours) if math.isfinite(theirs + ours) else own.test


def _shifts(test: TTest, split: ErrorSplit) -> np.ndarray:
    """From U: to nowhere, to where either limit can lie, and to no effect."""
    z_null, interval = test.z(0.0), test.interval
    assert interval
    band = np.linspace(split.nearest, split.farthest, 3)
    z = np.array([0.0, *band, *-band, np.clip(z_null, -FARTHEST_MOVE, FARTHEST_MOVE)])
    half_widths = np.abs(np.where(z > 0, interval.low, interval.high) - test.pooled.estimate)
    return -z * np.where(np.isfinite(half_widths), half_widths / split.even, math.sqrt(test.pooled.variance))


def _pooled(moved: Sequence[MovedTrials]) -> MovedTrials:
    """Rubin's rules for the pair (U, R)."""
    m, estimates = len(moved), np.array([each.estimates for each in moved])
    with np.errstate(invalid="ignore"):
        mean = estimates.mean(axis=0)
        between = np.einsum("msa,msb->sab", estimates - mean, estimates - mean) / max(m - 1, 1)
    within = np.mean([each.covariances for each in moved], axis=0)
    slopes, skewness = np.mean([(each.slopes, each.skewness) for each in moved], axis=0)
    return MovedTrials(mean, within + (1 + 1 / m) * between, slopes, skewness)


def _contrasts_of_risks(fitted: FittedTrial) -> list[Estimand]:
    """Every estimand, asked for or not, that is a function of the arms' two risks."""
    family, is_adjusted = fitted.observed.endpoints[0].family, fitted.first.outcome.has_covariates
    return [
        each
        for each in ESTIMANDS.values()
        if family.has_risk and each.suits(family) and each.contrasts_means
        if not (each.is_coefficient and is_adjusted)
    ]


def _change(fitted: FittedTrial, estimand: Estimand) -> float:
    """From U to the guarded estimate. A contrast of risks is that of the one guarded pair."""
    contrasts = _contrasts_of_risks(fitted)
    if estimand not in contrasts:
        borrowing = _borrowing(fitted, estimand)
        return borrowing.step if borrowing else 0.0
    risks = _distributions(fitted, contrasts[0])[:, 1]
    saturated = _both_distributions(fitted, contrasts[0]).mean(axis=0)[0, :, 1]
    if np.array_equal(risks, saturated):
        return 0.0
    control, treated = estimand.link(risks) - estimand.link(saturated)
    return float(treated - control)


def _gap(fitted: FittedTrial, estimand: Estimand) -> float:
    """From U to the working model's estimate. A contrast of risks is that of the model's one pair."""
    contrasts = _contrasts_of_risks(fitted)
    if estimand not in contrasts:
        borrowing = _borrowing(fitted, estimand)
        return borrowing.gap if borrowing else 0.0
    risks = _both_distributions(fitted, contrasts[0])[..., 1].clip(SMALLEST_RISK, 1 - SMALLEST_RISK)
    saturated, working = np.diff(estimand.link(risks).mean(axis=0))[:, 0]
    return float(working - saturated)


def _both_distributions(fitted: FittedTrial, reference: Estimand) -> np.ndarray:
    """(data sets, 2, arms, levels): the saturated estimator's and the working model's."""

    def both(models: TrialModels) -> list[np.ndarray]:
        saturated = models.univariate.original_fit.arms.distributions[0]
        return [saturated, working_model(fitted.settings).distributions(models, reference)]

    return fitted.once(("guarded distributions", reference.name), lambda: np.array([*map(both, fitted.data_sets)]))


def _distributions(fitted: FittedTrial, reference: Estimand) -> np.ndarray:
    """The saturated ones, moved apart to match the estimate, with that of the whole trial kept."""
    contrasts, shares = _contrasts_of_risks(fitted), np.bincount(fitted.observed.arm) / fitted.n
    if any(each.name in fitted.settings.estimands for each in contrasts):
        reference = contrasts[0]  # the same pair beside every other estimand too
    saturated, working = _both_distributions(fitted, reference).mean(axis=0)
    if not ((borrowing := _borrowing(fitted, reference)) and borrowing.step):
        return saturated
    if reference not in contrasts:
        return saturated + borrowing.step / borrowing.gap * (working - saturated - shares @ (working - saturated))
    risks = _guarded_risks(fitted, saturated[:, 1], shares, borrowing.step)
    return np.column_stack([1 - risks, risks])


def _guarded_risks(fitted: FittedTrial, observed: np.ndarray, shares: np.ndarray, step: float) -> np.ndarray:
    """The risks' difference takes this step, but stops where any of their contrasts would pass R."""

    def moved(share: float) -> np.ndarray:
        return (observed + share * step * shares[::-1] * [-1, 1]).clip(SMALLEST_RISK, 1 - SMALLEST_RISK)

    def room(share: float, estimand: Estimand, gap: float) -> float:
        change = np.diff(estimand.link(moved(share)) - estimand.link(moved(0.0)))[0]
        return np.sign(step) * (gap - change)

    share = 1.0
    for estimand in _contrasts_of_risks(fitted):
        gap = _gap(fitted, estimand)
        if not (gap * step > 0 and observed.min() > 0 and observed.max() < 1):
            return observed
        if room(share, estimand, gap) < 0:
            share = root(partial(room, estimand=estimand, gap=gap), 0.0, share)
    return moved(share)
