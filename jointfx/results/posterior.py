"""What `bayes` adds to an analysis, besides its rows of the estimates."""

from jointfx.results.base import Record

MIDDLE_MISFIT = 0.05


def misfit_position(misfit: float | None) -> float:
    """From 0 for the SEM to 1 for the saturated model (None): the scale on which the fixed misfits are even."""
    return 1.0 if misfit is None else misfit / (misfit + MIDDLE_MISFIT)


def misfit_at(position: float) -> float:
    return MIDDLE_MISFIT * position / (1 - position)


class Mixing(Record):
    quantity: str
    """An estimand, or `misfit`."""
    r_hat: float | None
    """Rank-normalized, of split chains. With imputations, its root mean square over them."""
    effective_draws_bulk: float
    effective_draws_tail: float


class MisfitDistribution(Record):
    median: float
    low: float
    """With `high`, the equal-tailed interval at the spec's confidence."""
    high: float
    shares: list[float]
    """The probability from each of `misfit_edges` to the next, and beyond the last."""


class AtMisfit(Record):
    """The posterior of the effect if the misfit were known. Its numbers are null if its chains disagree."""

    misfit: float | None
    """0 is the SEM, and null the saturated model."""
    estimate: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    conclusion: int | None = None
    """The side of no effect that the interval lies on: 1, -1, or 0 if it includes it."""
    effective_draws: float


class MisfitCurve(Record):
    estimand: str
    points: list[AtMisfit]
    changes: int
    """How many times the conclusion changes along the points."""
    tipping_misfit: float | None
    """Where it first does, by interpolation."""


class PosteriorSummary(Record):
    chains: int
    draws: int
    """Kept, from all chains together."""
    iterations: int
    """That those draws were thinned from."""
    mixing: list[Mixing]
    misfit_prior: MisfitDistribution
    misfit_posterior: MisfitDistribution
    misfit_edges: list[float]
    curves: list[MisfitCurve]
