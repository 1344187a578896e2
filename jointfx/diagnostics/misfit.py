"""How far the data put the SEM from the truth, by `bayes`, and how the conclusion depends on that misfit."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.estimators.bayes import FIXED_MISFITS, convergence, is_withheld, posterior_draws, posterior_of
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import credible
from jointfx.models.posterior import misfit_prior
from jointfx.results.base import number
from jointfx.results.posterior import (
    AtMisfit,
    MisfitCurve,
    MisfitDistribution,
    Mixing,
    PosteriorSummary,
    misfit_at,
    misfit_position,
)

BINS = 30


def posterior_summary(fitted: FittedTrial) -> PosteriorSummary | None:
    if not (by_data_set := posterior_draws(fitted, "misfit")):
        return None
    settings, drawn = fitted.settings, np.concatenate(by_data_set)
    prior = misfit_prior(1 + len(posterior_of(fitted.first).endpoints), settings.misfit_scale)
    edges = [misfit_at(step / BINS) for step in range(BINS)]
    return PosteriorSummary(
        chains=len(drawn),
        draws=drawn.size,
        iterations=drawn.shape[1] * int(np.sum(posterior_draws(fitted, "thinning"))),
        mixing=[_mixing(fitted, name) for name in (*settings.estimands, "misfit")],
        misfit_prior=_distribution(prior, edges, settings.confidence),
        misfit_posterior=_distribution(drawn.ravel(), edges, settings.confidence),
        misfit_edges=edges,
        curves=[_curve(fitted, ESTIMANDS[name]) for name in settings.estimands],
    )


def _mixing(fitted: FittedTrial, name: str) -> Mixing:
    found = convergence(fitted, name)
    bulk, tail = found.bulk_draws, found.tail_draws
    return Mixing(quantity=name, r_hat=number(found.r_hat), effective_draws_bulk=bulk, effective_draws_tail=tail)


def _distribution(misfits: np.ndarray, edges: list[float], confidence: float) -> MisfitDistribution:
    interval, shares = credible(misfits, confidence), np.histogram(misfits, [*edges, math.inf])[0] / len(misfits)
    return MisfitDistribution(median=np.median(misfits), low=interval.low, high=interval.high, shares=shares.tolist())


def _curve(fitted: FittedTrial, estimand: Estimand) -> MisfitCurve:
    points = [_at(fitted, estimand, misfit) for misfit in FIXED_MISFITS]
    tipping = list(tipping_misfits(points, estimand))
    return MisfitCurve(
        estimand=estimand.name, points=points, changes=len(tipping), tipping_misfit=min(tipping, default=None)
    )


def _at(fitted: FittedTrial, estimand: Estimand, misfit: float) -> AtMisfit:
    effective = convergence(fitted, estimand.name, misfit).effective_draws
    point = AtMisfit(misfit=misfit if math.isfinite(misfit) else None, effective_draws=effective)
    if is_withheld(fitted, estimand.name, misfit):
        return point
    draws = np.concatenate(posterior_draws(fitted, estimand.name, misfit), axis=None)
    interval = credible(draws, fitted.settings.confidence)
    estimate, low, high = estimand.natural(np.array([np.median(draws), interval.low, interval.high])).tolist()
    conclusion = (interval.low > 0) - (interval.high < 0)
    return point.model_copy(update={"estimate": estimate, "conf_low": low, "conf_high": high, "conclusion": conclusion})


def tipping_misfits(points: Sequence[AtMisfit], estimand: Estimand) -> Iterator[float]:
    """Where a limit crosses no effect, between each two neighbours that conclude differently."""
    for before, after in pairwise(point for point in points if point.conclusion is not None):
        if before.conclusion == after.conclusion:
            continue
        side = before.conclusion or after.conclusion
        limits = np.array([each.conf_low if side == 1 else each.conf_high for each in (before, after)], float)
        first, second = limits - estimand.no_effect
        start, end = misfit_position(before.misfit), misfit_position(after.misfit)
        yield misfit_at(float(start + (end - start) * first / (first - second)))
