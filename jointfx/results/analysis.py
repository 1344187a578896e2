"""The content of an analysis's `results.json`. `jointfx schema results` prints it as JSON Schema."""

from typing import Any, Literal

from jointfx.core.design import Design as Randomization
from jointfx.core.design import design_for
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.families import FAMILIES, Family
from jointfx.results.base import Count, Provenance, Record, Results
from jointfx.results.diagnostics import Bootstrap, Diagnostics, Models, PosteriorSummary


class Curve(Record):
    """Survival just after each time."""

    times: list[float]
    survival: list[float]


class ArmTimes(Record):
    """One arm's follow-up for one time to an event."""

    events: int
    censored: int
    """With those who lack a time or a status."""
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
    """Of the two arms, unadjusted."""

    statistic: float
    p_value: float


class EventTimes(Record):
    name: str
    treated: ArmTimes
    control: ArmTimes
    risk_table_times: list[float]
    log_rank: LogRankTest | None
    """Unstratified."""
    stratified_log_rank: LogRankTest | None = None
    """Of the primary endpoint, within the spec's `strata`."""


class Estimate(Record):
    """A row of estimates.csv: treated against control, ratios on their natural scale."""

    subgroup: str = "all"
    """`all`, or such as `sex=F`. A subgroup that was not fitted has no rows."""
    estimand: str
    """What is contrasted, always treated against control."""
    estimator: str
    """Its name in the spec, or `sem[name]` for a candidate."""
    n: int
    """Participants analysed; for `regression`, those in its model."""
    estimate: float | None = None
    """Ratios are on their natural scale."""
    std_error: float | None = None
    """Of the estimate, or of a ratio's logarithm. `guarded` has none, and that of `bayes` is the posterior SD."""
    conf_low: float | None = None
    """The interval's lower limit."""
    conf_high: float | None = None
    """Its upper limit."""
    interval: str | None = None
    """`percentile`, `guarded`, `credible`, or `wald` for one from a formula."""
    p_value: float | None = None
    """Two-sided, and in agreement with the interval. From B draws it is never below 2 / (B + 1)."""
    p_value_wald: float | None = None
    """From the estimate over its standard error, taken as normal. For an average, report `p_value` instead."""
    std_error_model: float | None = None
    """From a formula: for `sem`, the delta method's."""
    ess: float | None = None
    """Effective sample size: `n` times the saturated variance over this row's. It ignores bias. For `guarded` it is
    from the intervals' lengths, and `regression` has none.
    """
    weight_sem: float | None = None
    """The row's weight on SEMs; for `guarded`, on its model, even if that is the surrogate one."""
    mean_control: float | None = None
    """The arm's mean, rate or risk; for an ordinal endpoint its mean level, counting the lowest as 0; for a time to an
    event, the risk by the `horizon`.
    """
    mean_treated: float | None = None
    """The same for the treated arm."""
    fraction_missing_information: float | None = None
    """Null unless values were imputed."""
    interval_method: str | None = None
    """The formula of a `wald` interval: `welch`, `score`, `satterthwaite`, `robust`, `cox_score`, `hc2`, `hc3`,
    `pan_wall`, `cr2`, `delta`, or for `regression` `model`.
    """
    mean_score_control: float | None = None
    """For an ordinal endpoint whose levels are numbers, the arm's mean on that scale."""
    mean_score_treated: float | None = None
    """The same for the treated arm."""
    comparison: str | None = None
    """Its name in `treatment.comparisons`."""
    p_value_adjusted: float | None = None
    """Holm's, over the comparisons."""
    probability_positive: float | None = None
    """Of `bayes`: the posterior probability that the effect is above none."""
    only_shrinks: bool = False
    """The row's model hardly involves the primary endpoint, so `ess` is a pull towards no effect, and no gain."""
    degrees_of_freedom: float | None = None
    """Of a t interval."""
    p_value_margin: float | None = None
    """One-sided, against an effect at the spec's `margin` or further from no effect. It is null on other scales than
    the first estimand's, and for `guarded` and `bayes`.
    """

    @property
    def ess_gained(self) -> float | None:
        """The ESS that may be shown as a gain."""
        return None if self.only_shrinks else self.ess

    @property
    def conclusion(self) -> int | None:
        """The side of no effect that the interval lies on: 1, -1, or 0 if it includes it."""
        if self.conf_low is None or self.conf_high is None:
            return None
        null = ESTIMANDS[self.estimand].no_effect
        return (self.conf_low > null) - (self.conf_high < null)


class EndpointEffect(Estimate):
    """A row of endpoints.csv: an endpoint's saturated row. `p_value_adjusted` is Holm's over the endpoints."""

    endpoint: str
    """Its name."""
    standardized: float | None = None
    """The distance from no effect (of a ratio's logarithm) in SDs of one participant's influence; for a mean, Cohen's d
    given any covariates. Positive is higher, or more or earlier events.
    """
    standardized_low: float | None = None
    standardized_high: float | None = None
    reason: str | None = None
    """Why it has no finite estimate, or no interval."""


class VisitEffect(Estimate):
    """A row of visits.csv: the MMRM's effect at one visit. `n` is the participants in the model who were seen then."""

    visit: str


class RegressionFit(Record):
    """The model of the `regression` row."""

    model: str
    """`ancova`, `mmrm`, `logistic`, `proportional_odds`, `negative_binomial` or `cox`."""
    n: int
    arms: int
    """More than two if it holds other comparisons' arms."""
    strata: int
    """With a baseline hazard each, in Cox's model; otherwise 1."""
    left_out: list[Count]
    log_likelihood: float | None
    """The partial one of Cox's model, and the restricted one of the MMRM."""
    dispersion: float | None
    """Of the negative binomial, whose variance is mean + dispersion * mean^2."""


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
    unit: str | None = None
    """`days`, if the file held durations such as "34 days 12:00:00"."""
    score: str | None = None
    """Of a responder endpoint: the endpoint that it is cut from."""
    visits: list[str] = []
    """If it was measured several times. The last is the endpoint."""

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


class ShiftedEstimate(Estimate):
    delta: float
    """The shift of the imputed values."""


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
    """The others."""
    statistic: float | None = None
    """F"""
    degrees_of_freedom: int | None = None
    denominator_degrees_of_freedom: float | None = None
    p_value: float | None = None
    comparison: str | None = None


class Replaced(Count):
    """Participants with a value of the column `what` that the spec filled in or replaced.

    `other` counts those outside the analysis, for the arm's column and those of the top-level `where`.
    """

    key: str
    """The spec's key: `blank`, `missing_values`, `below_limit` or `above_limit`."""
    value: str | None
    """What stands in their place; null for a missing value."""


class Analysis(Record):
    subgroup: str
    n: int
    n_treated: int
    n_control: int
    left_out: list[Count]
    """By reason."""
    missing: list[Count]
    """Missing values in each endpoint and covariate, before they were imputed or their rows left out."""
    imputations: int
    """0 when nothing was imputed."""
    not_fitted: str | None = None
    """Why this subgroup has no estimates."""
    models: Models | None = None
    """The joint models' fits."""
    bootstrap: Bootstrap | None = None
    diagnostics: Diagnostics | None = None
    """Of the SEMs and the bootstrap."""
    sensitivity: Sensitivity | None = None
    """With `missing.delta`."""
    distrusted: list[str] = []
    """The estimators with over a quarter of their weight on a SEM that these data contradict."""
    all_with_primary: list[Estimate] = []
    """The saturated rows of everyone whose primary endpoint is known, if it was imputed or any of them left out."""
    event_times: list[EventTimes] = []
    """For each endpoint that is a time to an event."""
    clusters: Clustering | None = None
    """With `cluster`."""
    comparison: str | None = None
    posterior: PosteriorSummary | None = None
    """With `bayes`."""
    covariates_filled: bool = False
    """Missing covariates were filled in once, from both arms together."""
    replaced: list[Replaced] = []
    """Values that the spec filled in or replaced."""
    regression: RegressionFit | None = None
    """With `regression`."""


class Comparison(Record):
    """What the results of this comparison's own two-arm spec would hold."""

    name: str
    design: Design
    spec: dict[str, Any]


class AnalysisResults(Results):
    kind: Literal["analysis"] = "analysis"
    design: Design
    """The arms and columns as they were read."""
    estimates: list[Estimate]
    """The rows of estimates.csv."""
    analyses: list[Analysis]
    """One for each comparison and subgroup."""
    warnings: list[CodedWarning]
    """Diagnostics too. Scripts may rely on a `code`, but not on the wording of a `message`."""
    spec: dict[str, Any]
    """With every default filled in, but for those that differ between comparisons. It gives the same analysis."""
    provenance: Provenance
    interactions: list[Interaction] = []
    """The rows of interactions.csv."""
    comparisons: list[Comparison] = []
    arms: dict[str, int] = {}
    """With `comparisons`: the participants whom `where` keeps, by their level of the treatment column."""
    endpoints: list[EndpointEffect] = []
    """The rows of endpoints.csv."""
    visits: list[VisitEffect] = []
    """The rows of visits.csv."""

    @property
    def randomization(self) -> type[Randomization]:
        """The design, as it was settled for the whole study."""
        whole = self.analyses[0]
        groups = whole.clusters.treated.count + whole.clusters.control.count if whole.clusters else whole.n
        return design_for(bool(self.spec["strata"]), has_groups=groups < whole.n)

    def two_arm(self) -> "list[AnalysisResults]":
        """The results of each comparison, or else these."""
        return [self._of(comparison) for comparison in self.comparisons] or [self]

    def _of(self, comparison: Comparison) -> "AnalysisResults":
        own = {
            field: [record for record in getattr(self, field) if record.comparison == comparison.name]
            for field in ("estimates", "analyses", "interactions", "endpoints", "visits")
        }
        return self.model_copy(update=own | {"design": comparison.design, "spec": comparison.spec, "comparisons": []})
