"""The records of the joint models' fits, and of how far to believe the borrowing."""

from typing import Literal

from pydantic import Field

from jointfx.results.base import Count, Record

MIDDLE_MISFIT = 0.05


class Parameters(Record):
    """The SEM as the paper writes it, by endpoint, in the data's units. A categorical endpoint has theta 1."""

    nu: dict[str, float | None]
    loadings: dict[str, float | None] = Field(alias="lambda")
    gamma: float | None
    theta: dict[str, float | None]
    thresholds: dict[str, list[float | None]]
    """The first is 0."""
    covariates: dict[str, dict[str, float | None]]


class ModelFit(Record):
    """With imputations: means over them, `converged` in all, `at_boundary` in any."""

    log_likelihood: float | None
    n_parameters: int
    bic: float | None
    converged: bool | None
    at_boundary: bool | None
    parameters: Parameters | None = None


class ModelPair(Record):
    sem: ModelFit
    saturated: ModelFit


class Models(ModelPair):
    """The two models of all endpoints, and those of each candidate's endpoints."""

    candidates: dict[str, ModelPair] = {}


class Bootstrap(Record):
    draws: int
    """In all, over every imputed data set."""
    failed: int
    at_boundary: int


class FitTest(Record):
    """The likelihood ratio test of the SEM against the saturated model."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    denominator_degrees_of_freedom: float | None = None
    """Where imputations differ, `statistic` / `degrees_of_freedom` is referred to an F distribution."""

    @property
    def in_words(self) -> str:
        degrees, denominator = self.degrees_of_freedom, self.denominator_degrees_of_freedom
        if denominator is None:
            return f"chi-square {self.statistic:.2f} on {degrees} df"
        return f"F = {self.statistic / degrees:.2f} on {degrees} and {denominator:,.0f} df"


class Gap(Record):
    """SEM minus saturated estimate (their quotient for ratios), with its percentile interval."""

    estimand: str
    estimate: float | None
    conf_low: float | None
    conf_high: float | None


class EndpointFit(Record):
    """Effects are mean differences; for a categorical endpoint, probit coefficients."""

    name: str
    scale: Literal["mean_difference", "probit_coefficient"]
    standardized_loading: float | None
    """The endpoint's correlation with the factor, within arm."""
    observed_effect: float | None
    sem_effect: float | None


class Correlation(Record):
    """Within arm and given covariates; on the latent scale for categorical endpoints."""

    first: str
    second: str
    observed: float | None
    fitted: float | None


class Omission(Record):
    """The SEM's first estimand without one secondary endpoint (null: with all). ESS from the sandwich variance."""

    without: str | None
    estimate: float | None
    ess: float | None


class SemDiagnostics(Record):
    estimator: str
    """`sem`, or `sem[name]` for a candidate."""
    fit_test: FitTest | None
    gaps: list[Gap]
    std_error_sandwich: dict[str, float | None]
    """By estimand."""
    weights: dict[str, float | None]
    """This SEM's weight in each averaging estimator, for the first estimand."""
    endpoints: list[EndpointFit]
    correlations: list[Correlation]
    boundaries: list[str]
    """Each boundary that the fit is on, in words."""
    omissions: list[Omission]


class Distribution(Record):
    """The bootstrap draws of one row of the estimates."""

    estimand: str
    estimator: str
    conf_low_mcse: float | None
    """The Monte Carlo standard error of the interval's limit."""
    conf_high_mcse: float | None
    bin_edges: list[float]
    """On the natural scale; evenly spaced in the logarithm for ratios."""
    counts: list[int]
    outside: int
    """Draws beyond the outer bins, infinite ones too."""
    undefined: int
    """Draws without a value: the fit failed, or a ratio was 0/0."""


class Diagnostics(Record):
    sems: list[SemDiagnostics]
    distributions: list[Distribution]
    events: Count | None
    """Observed events of a binary primary endpoint."""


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
