"""The content of the `results.json` of `simulate` and `stress`. A number that is undefined is written as null."""

from typing import Any, Literal

from jointfx.core.errors import CodedWarning
from jointfx.results.analysis import Design
from jointfx.results.base import Provenance, Record, Results


class Performance(Record):
    """A row of summary.csv: how one estimator did over the simulated trials of one scenario and size.

    Rates are shares of all the trials: one without an interval or a standard error neither covers nor rejects.
    A name ending in `_mcse` is the Monte Carlo standard error of that figure.
    """

    scenario: str
    n: int
    estimand: str
    estimator: str
    truth: float
    """Ratios are on their natural scale."""
    bias: float | None
    """Of the finite estimates, as are `sd` and `rmse`."""
    bias_mcse: float | None
    sd: float | None
    rmse: float | None
    rmse_mcse: float | None
    coverage: float | None
    coverage_mcse: float | None
    coverage_wald: float | None
    """Of the estimate plus or minus a normal quantile times its standard error."""
    coverage_wald_mcse: float | None
    rejection_rate: float | None
    """How often the interval finds an effect."""
    rejection_rate_mcse: float | None
    rejection_rate_wald: float | None
    """The same by `p_value_wald`."""
    rejection_rate_wald_mcse: float | None
    power: float | None
    """How often it finds an effect on the side of the truth; null where there is no effect."""
    power_mcse: float | None
    mean_weight_sem: float | None
    replicates: int
    failed: int
    """Trials without an estimate: `analyze` would refuse them, a fit failed, or a ratio was 0/0."""
    infinite: int
    """Trials whose estimate is infinite, or a ratio of zero. They cannot enter the bias, SD and RMSE either."""
    without_interval: int
    """With the failed trials."""
    without_std_error: int
    scale: Literal["natural", "log"]
    """Of the bias, SD and RMSE: the logarithm for ratios."""
    family: str
    """The name that the scenarios of one sweep share; without a sweep, the same as `scenario`."""
    parameter: str | None
    """The swept parameter."""
    value: float | None
    """The swept parameter's."""
    sd_mcse: float | None = None
    mean_weight_sem_mcse: float | None = None
    clusters: int | None = None
    """In a cluster-randomized trial; `n` is then the number of participants expected."""
    margin: float | None = None
    """The spec's, if it is on this estimand's scale."""
    power_margin: float | None = None
    """How often the interval rules the margin out. Where the truth is at the margin or past it, that is an error."""
    power_margin_mcse: float | None = None


class Scenario(Record):
    """What was simulated. Lists run over the endpoints, primary first."""

    name: str
    endpoints: list[str]
    types: list[str]
    effects: list[float]
    """In within-arm standard deviations; on the latent scale for categorical endpoints."""
    correlation: list[list[float]]


class SampleSize(Record):
    """The total sample size at which an estimator reaches the target power."""

    scenario: str
    estimand: str
    estimator: str
    target_power: float
    status: Literal["found", "at_most", "more_than", "no_effect", "no_interval"]
    """`at_most`: the smallest listed size is enough. `more_than`: the largest is not. `no_effect`: there is nothing to
    show. `no_interval`: the estimator has no interval, or no test of the margin.
    """
    n: int | None
    """Interpolated between the listed sizes if `found`; the end of the list if `at_most` or `more_than`."""
    n_mcse: float | None
    coverage: float | None
    """At the nearest listed size that is no smaller than `n`. If it is low, the estimator is biased."""
    text: str
    """The finding in a few words, for a table's cell."""
    coverage_mcse: float | None = None
    clusters: int | None = None
    """In a cluster-randomized trial, the fewest that hold `n` participants."""
    margin: float | None = None
    """If it has one, the power is that of ruling this out, and not no effect."""


class SimulatedResults(Results):
    """What the results of `simulate` and `stress` share."""

    summary: list[Performance]
    planning: list[SampleSize]
    """Empty without a `target_power`."""
    scenarios: list[Scenario]
    confidence: float
    warnings: list[CodedWarning]
    spec: dict[str, Any]
    provenance: Provenance


class SimulationResults(SimulatedResults):
    kind: Literal["simulation"] = "simulation"


LANDMARK_TITLES = {
    "none": "no effect",
    "observed": "as observed",
    "sem_implied": "as the SEM implies",
    "surrogate_implied": "as the surrogate model implies",
    "wrong_way": "the wrong way",
}


class Landmark(Record):
    """A value of the swept effect on the primary endpoint that has a meaning."""

    name: Literal["none", "observed", "sem_implied", "surrogate_implied", "wrong_way"]
    scenario: str
    value: float


class StressResults(SimulatedResults):
    kind: Literal["stress"] = "stress"
    design: Design
    answer: list[str]
    """The findings in words. The first is about a primary endpoint that treatment leaves alone."""
    landmarks: list[Landmark]
    not_imitated: list[str]
    """The parts of the spec and the data that the simulated trials do not have, a sentence each."""
