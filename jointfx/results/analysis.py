"""The content of an analysis's `results.json`. `jointfx schema results` prints it as JSON Schema.

A number that is undefined or infinite is written as null.
"""

import math
from typing import Any, Literal, SupportsFloat

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.families import FAMILIES, Family


class Record(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, ser_json_inf_nan="null", serialize_by_alias=True
    )


def number(value: SupportsFloat) -> float | None:
    """For a record, in which None stands for NaN."""
    return None if math.isnan(value) else float(value)


class Estimate(Record):
    """A row of estimates.csv: treated against control, ratios on their natural scale."""

    subgroup: str = "all"
    estimand: str
    estimator: str
    n: int
    estimate: float | None = None
    std_error: float | None = None
    """Of the estimate; of its logarithm for ratios."""
    conf_low: float | None = None
    conf_high: float | None = None
    interval: str | None = None
    """`percentile`, or `wald` for one from a formula."""
    p_value: float | None = None
    """Two-sided, and in agreement with the interval."""
    p_value_wald: float | None = None
    std_error_model: float | None = None
    ess: float | None = None
    weight_sem: float | None = None
    mean_control: float | None = None
    """The arm's mean or risk; for an ordinal endpoint, its mean level counting the lowest as 0."""
    mean_treated: float | None = None
    fraction_missing_information: float | None = None
    """Null unless values were imputed."""
    interval_method: str | None = None
    """Which formula a `wald` interval comes from."""
    mean_score_control: float | None = None
    """For an ordinal endpoint whose levels are numbers, the arm's mean on that scale."""
    mean_score_treated: float | None = None
    comparison: str | None = None
    """Its name in `treatment.comparisons`."""
    p_value_adjusted: float | None = None
    """Holm's, over the comparisons."""

    @property
    def conclusion(self) -> int | None:
        """The side of no effect that the interval lies on: 1, -1, or 0 if it includes it."""
        if self.conf_low is None or self.conf_high is None:
            return None
        null = ESTIMANDS[self.estimand].no_effect
        return (self.conf_low > null) - (self.conf_high < null)


class Column(Record):
    name: str
    type: str
    """An endpoint family, or `categorical` for a covariate."""
    levels: list[str] = []
    """Lowest first; the second level of a binary endpoint is the event."""
    label: str | None = None
    transform: str | None = None
    horizon: float | None = None
    """Of a time to an event."""

    @property
    def family(self) -> Family:
        """Of an endpoint."""
        return FAMILIES[self.type]


class Design(Record):
    treatment_column: str
    treated: str
    control: str
    primary: Column
    secondary: list[Column]
    covariates: list[Column]
    cluster_column: str | None = None


class Count(Record):
    """Participants or values, by arm."""

    what: str
    """A reason for leaving participants out, or a column's name."""
    treated: int
    control: int
    other: int = 0
    """In another arm, or in none."""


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


class ShiftedEstimate(Estimate):
    delta: float


class TippingPoint(Record):
    """The listed shifts nearest to zero, on each side, that change whether the interval finds an effect."""

    estimand: str
    estimator: str
    excludes_no_effect: bool | None
    """Without a shift."""
    delta_below: float | None
    delta_above: float | None


class Sensitivity(Record):
    arm: Literal["treated", "control"]
    estimates: list[ShiftedEstimate]
    tipping_points: list[TippingPoint]


class Curve(Record):
    """Survival just after each time."""

    times: list[float]
    survival: list[float]


class ArmTimes(Record):
    """One arm's follow-up for one time to an event."""

    events: int
    censored: int
    median_time: float | None
    """Of the Kaplan-Meier curve; null if that stays above a half."""
    median_follow_up: float | None
    """By the reverse Kaplan-Meier estimate."""
    longest_follow_up: float
    kaplan_meier: Curve
    """Its steps, thinned to a few hundred, and its end."""
    at_risk: list[int]
    """At each of `risk_table_times`."""
    restricted_mean: float | None = None
    """Up to the horizon, unadjusted."""
    sems: dict[str, Curve] = {}
    """By row, such as `sem`: the fitted curve of the primary endpoint."""


class LogRankTest(Record):
    """Unadjusted and unstratified."""

    statistic: float
    p_value: float


class EventTimes(Record):
    name: str
    treated: ArmTimes
    control: ArmTimes
    risk_table_times: list[float]
    log_rank: LogRankTest | None


class ArmClusters(Record):
    """One arm's clusters, and how many of their members were analysed."""

    count: int
    smallest: int
    median: float
    largest: int


class Clustering(Record):
    treated: ArmClusters
    control: ArmClusters
    icc: float | None
    """The primary endpoint's intraclass correlation, given arm and covariates."""
    design_effect: float | None
    """The first estimand's saturated variance, over what it would be taken for without `cluster`."""


class Interaction(Record):
    """A test that the effect is the same at every level of a `subgroups` column; on the log scale for ratios."""

    column: str
    estimand: str
    estimator: str
    subgroups: list[str]
    """Those compared: the ones with a finite estimate and a standard error."""
    subgroups_left_out: list[str]
    statistic: float | None = None
    """F"""
    degrees_of_freedom: int | None = None
    denominator_degrees_of_freedom: float | None = None
    p_value: float | None = None
    comparison: str | None = None


class Analysis(Record):
    subgroup: str
    n: int
    n_treated: int
    n_control: int
    left_out: list[Count]
    missing: list[Count]
    """Missing values in each endpoint and covariate, before they were imputed or their rows left out."""
    imputations: int
    """0 when nothing was imputed."""
    not_fitted: str | None = None
    """Why this subgroup has no estimates."""
    models: Models | None = None
    bootstrap: Bootstrap | None = None
    diagnostics: Diagnostics | None = None
    sensitivity: Sensitivity | None = None
    distrusted: list[str] = []
    """The estimators that lean on a SEM which these data contradict."""
    all_with_primary: list[Estimate] = []
    """If `complete_case` left out anyone whose primary endpoint is known: the saturated rows with them."""
    event_times: list[EventTimes] = []
    """For each endpoint that is a time to an event."""
    clusters: Clustering | None = None
    comparison: str | None = None


class FileChecksum(Record):
    path: str | None  # as in the spec; None for a DataFrame
    sha256: str


class Provenance(Record):
    jointfx: str
    libraries: dict[str, str]
    data_sha256: str | None  # of several files, a digest of theirs
    data_files: list[FileChecksum] = []  # if there are several


class Results(Record):
    """What the results of every command share."""

    schema_version: Literal[1] = 1
    attachments: SkipJsonSchema[dict[str, dict[str, Any]]] = Field(default={}, exclude=True, repr=False)
    """Bulk tables saved beside results.json: by file stem, then by column."""


class Comparison(Record):
    """What the results of this comparison's own two-arm spec would hold."""

    name: str
    design: Design
    spec: dict[str, Any]


class AnalysisResults(Results):
    kind: Literal["analysis"] = "analysis"
    design: Design
    estimates: list[Estimate]
    analyses: list[Analysis]
    warnings: list[CodedWarning]
    spec: dict[str, Any]
    provenance: Provenance
    interactions: list[Interaction] = []
    comparisons: list[Comparison] = []
    arms: dict[str, int] = {}
    """With `comparisons`: the participants whom `where` keeps, by their level of the treatment column."""

    def two_arm(self) -> "list[AnalysisResults]":
        """The results of each comparison, or else these."""
        return [self._of(comparison) for comparison in self.comparisons] or [self]

    def _of(self, comparison: Comparison) -> "AnalysisResults":
        own = {
            field: [record for record in getattr(self, field) if record.comparison == comparison.name]
            for field in ("estimates", "analyses", "interactions")
        }
        return self.model_copy(update=own | {"design": comparison.design, "spec": comparison.spec, "comparisons": []})
