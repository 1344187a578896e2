"""The spec of an analysis."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.core.sections import (
    MAX_DRAWS,
    MAX_ENDPOINTS,
    MAX_PARTICIPANTS,
    Draws,
    Integer,
    Label,
    Many,
    Number,
    Positive,
    SampleSize,
    Section,
    Seed,
    Share,
    one_of,
)
from jointfx.core.wording import listed, quoted, suggestion, with_article
from jointfx.estimators import ESTIMATORS, sem_users
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.bayes.estimator import BayesOptions
from jointfx.estimators.guarded.borrowing import GuardedOptions, GuardedSection
from jointfx.estimators.regression.planned import RegressionOptions
from jointfx.spec.columns import (
    Covariate,
    DataFile,
    Endpoint,
    Measurement,
    OneOrSeveral,
    Treatment,
    Where,
    distinct,
    folded,
    levels_of,
    names_of,
    not_empty,
    scores_of,
    visits_in,
)
from jointfx.spec.suitability import can_have_sem, check_estimands, check_estimators, check_margin, check_secondary

Estimand = Annotated[str, one_of(ESTIMANDS)]
Estimator = Annotated[str, one_of(ESTIMATORS)]
Estimands = Annotated[Many[Estimand], AfterValidator(distinct)]
Estimators = Annotated[Many[Estimator], AfterValidator(distinct), AfterValidator(not_empty)]

ClusterCounts = Annotated[Many[Annotated[Integer, Field(ge=4, le=MAX_PARTICIPANTS)]], AfterValidator(distinct)]

DEFAULT_ESTIMATORS: tuple[Estimator, ...] = ("saturated", "sem", "bic", "super_learner")
DEFAULT_DRAWS = 10_000
DEFAULT_IMPUTATIONS = 20
MAX_IMPUTATIONS = 1000
MAX_COVARIATES = 100
MAX_CANDIDATES = 50


class Delta(Section):
    shorthand = "values"

    arm: Literal["treated", "control"] = "treated"
    """Whose imputed values are shifted."""
    values: Annotated[Many[Number], AfterValidator(distinct), AfterValidator(not_empty)]
    """Added to the arm's imputed primary endpoint: in its transformed units, or on the latent scale if categorical."""


class Missing(Section):
    shorthand = "method"

    method: Literal["impute", "complete_case", "provided"] | None = None
    """`provided` is for your own imputations. Default: impute if a value of an endpoint or covariate is missing."""
    imputations: Positive | None = None
    """Default: 20."""
    auxiliary: Many[Covariate] = ()
    """Further columns that help to impute. Endpoints, covariates and earlier visits always do."""
    column: Label | None = None
    """With `provided`, the column that numbers the imputations. Default: .imp."""
    delta: Delta | None = None
    """Shifts for a sensitivity analysis."""

    @field_validator("imputations")
    @classmethod
    def _enough_to_pool(cls, imputations: int) -> int:
        if not 2 <= imputations <= MAX_IMPUTATIONS:
            raise ValueError(f"give from 2 (the fewest that can be pooled) to {MAX_IMPUTATIONS:,} imputations.")
        return imputations

    @field_validator("column", "delta")
    @classmethod
    def _fits_the_method(cls, value: object, info: ValidationInfo) -> object:
        methods = ("provided",) if info.field_name == "column" else ("impute", None)
        if "method" in info.data and info.data["method"] not in methods:
            raise ValueError(f"this needs `method: {methods[0]}`. Change the method, or remove the key.")
        return value


class Bootstrap(Section):
    shorthand = "draws"

    draws: Draws | None = None
    """For each imputed data set; 0 for none. Default: 10,000 in all, shared among them."""
    save: bool = False
    """Also write every draw's estimates."""


class Stress(Section):
    """Settings of `jointfx stress`."""

    n: Annotated[Many[SampleSize], AfterValidator(distinct)] = ()
    """Sizes of the simulated trials. Default: that of the data."""
    allocation: Share | None = None
    """The share treated. Default: that of the data."""
    replicates: Positive | None = None
    """Trials for each true effect and size. Default: 100 to 1,000, fewer for large or categorical trials."""
    draws: Draws | None = None
    """Bootstrap draws for each trial. Default: 200 to 1,000, by the same rule."""
    repeats: Positive = 20
    """Super Learner's splits into folds for each trial, shared among its imputations."""
    points: Annotated[Integer, Field(ge=3, le=50)] = 5
    """How many true effects to simulate: none, as observed, as the SEM implies, and the rest between.

    One more is added, for which the secondary endpoints point the wrong way.
    """
    target_power: Share | None = None
    """Report the size that each estimator needs for this power."""
    save_replicates: bool = False
    """Also write every trial's estimates."""
    save_trial: bool = False
    """Also write the first simulated trial."""
    imputations: Annotated[Integer, Field(ge=2, le=MAX_IMPUTATIONS)] | None = None
    """For each trial, if the analysis imputes. Default: as many as the analysis, up to 5."""
    clusters: ClusterCounts = ()
    """With `cluster`, in place of `n`: how many the simulated trials have. Default: as many as the data."""
    comparison: Label | None = None
    """With `treatment.comparisons`, the one to imitate."""
    own_estimators: bool = False
    """Test only the spec's `estimators`. Otherwise `guarded`, and with a SEM `sem` and `super_learner`, are added."""

    @property
    def sizes(self) -> tuple[int, ...]:
        """In units of randomization."""
        return self.n or self.clusters


class AnalysisSpec(Section):
    """An analysis of a randomized trial by jointfx."""

    model_config = ConfigDict(json_schema_extra={"required": ["data", "treatment", "primary"]})

    data: DataFile = DataFile()
    """The file of participants. `--data` or a DataFrame takes its place."""
    id: Label | None = None
    """The column that identifies a participant. After `where` it must be unique, except in a long file."""
    treatment: Treatment
    """The arms. Participants in another arm, or in none, are left out and counted."""
    primary: Endpoint
    """The endpoint whose treatment effect is estimated."""
    secondary: Many[Endpoint] = Field(default=(), json_schema_extra={"maxItems": MAX_ENDPOINTS - 1})
    """Up to 19 endpoints to report and borrow from. A SEM needs two, and `guarded` one."""
    estimands: Estimands = ()
    """The measures of the effect. Default: the first that suits the primary endpoint's type."""
    estimators: Estimators = DEFAULT_ESTIMATORS
    """The rows of the results. `saturated` is always among them."""
    where: Where = Field(default={})
    """The rows to keep. For each column give a value, a list or a range; `''` selects missing values."""
    subgroups: Annotated[Many[Label], AfterValidator(distinct)] = ()
    """The whole trial is analysed, then each level of each of these columns."""
    covariates: Many[Covariate] = ()
    """Baseline columns that every row adjusts for."""
    strata: Annotated[Many[Label], AfterValidator(distinct)] = ()
    """Columns of the randomization's strata. The bootstrap resamples within them, and they stratify Cox's model in
    `regression`. A missing value is a stratum of its own.
    """
    candidates: dict[str, Many[Label]] = Field(default={})
    """Several SEMs, each on two or more secondary endpoints, by name or label: `{biomarkers: [tne, cema]}`."""
    missing: Missing = Missing()
    """What to do about missing values."""
    bootstrap: Bootstrap = Bootstrap()
    """For the intervals of `sem` and the averages."""
    super_learner: SuperLearnerOptions = SuperLearnerOptions()
    """Its settings."""
    stress: Stress = Stress()
    """Settings of `jointfx stress`."""
    confidence: Share = 0.95
    """The level of the intervals."""
    seed: Seed = 1
    """Fixes every random number."""
    output: Label | None = None
    """The folder for the results, relative to the spec file. Default: `results/<spec name>` in the working folder."""
    guarded: GuardedSection = GuardedOptions()
    """Its settings."""
    cluster: OneOrSeveral | None = None
    """The column of the unit of randomization, where that is not the participant; or several that together name it."""
    bayes: BayesOptions = BayesOptions()
    """Its settings."""
    regression: RegressionOptions = RegressionOptions()
    """Its settings."""
    margin: Number | None = None
    """For non-inferiority: the effect that is to be ruled out, on the first estimand's scale."""
    main_estimator: Estimator = "saturated"
    """The one that the analysis plan names. The tables, the report and the forest plot lead with it."""

    @property
    def endpoints(self) -> tuple[Endpoint, ...]:
        return (self.primary, *self.secondary)

    @property
    def further_visits(self) -> dict[tuple[str | int, ...], Endpoint]:
        """The earlier visits that are not endpoints themselves, by their place in the spec."""
        owners = [("primary",), *(("secondary", index) for index in range(len(self.secondary)))]
        found: dict[tuple[str | int, ...], Endpoint] = {}
        for owner, visits in zip(owners, visits_in(self.endpoints), strict=True):
            new = [(k, visit) for k, visit in enumerate(visits) if visit not in (*self.endpoints, *found.values())]
            found |= {(*owner, "visits", k): visit for k, visit in new}
        return found

    @property
    def first_estimand(self) -> str:
        return (self.estimands or estimands_for(FAMILIES[self.primary.type]))[0]

    @property
    def cluster_columns(self) -> tuple[str, ...]:
        return levels_of(self.cluster)

    def with_working_model(self) -> Self:
        return self.model_copy(update={"guarded": self.guarded.with_model(can_have_sem(self.endpoints))})

    def of_comparison(self, name: str) -> Self:
        stress = self.stress.model_copy(update={"comparison": None})
        return self.model_copy(update={"treatment": self.treatment.of_comparison(name), "stress": stress})

    @field_validator("secondary")
    @classmethod
    def _few_enough_endpoints(cls, secondary: tuple[Endpoint, ...], info: ValidationInfo) -> tuple[Endpoint, ...]:
        if len(secondary) >= MAX_ENDPOINTS:
            raise ValueError(f"{len(secondary) + 1} endpoints in all are past the limit of {MAX_ENDPOINTS}. Drop some.")
        _refuse_repeats([*_endpoints(info), *secondary])
        return secondary

    @field_validator("estimands")
    @classmethod
    def _fit_the_primary(cls, estimands: tuple[Estimand, ...], info: ValidationInfo) -> tuple[Estimand, ...]:
        if primary := info.data.get("primary"):
            check_estimands(estimands, primary.type)
            timed = [name for name in estimands if ESTIMANDS[name].needs_horizon]
            if timed and primary.status and primary.horizon is None:
                raise ValueError(
                    f"{listed(timed)} {'need' if timed[1:] else 'needs'} a time at which to compare the arms. Give "
                    "`primary` a `horizon`, in the units of its column."
                )
        return estimands

    @field_validator("covariates")
    @classmethod
    def _are_not_endpoints(cls, covariates: tuple[Covariate, ...], info: ValidationInfo) -> tuple[Covariate, ...]:
        if len(covariates) > MAX_COVARIATES:
            raise ValueError(f"{len(covariates)} covariates are past the limit of {MAX_COVARIATES}. Drop some.")
        sources = {endpoint.source for endpoint in _endpoints(info)}
        visits = {visit.source for endpoint in _endpoints(info) for visit in endpoint.earlier_visits}
        for covariate in covariates:
            if covariate.source in visits:
                raise ValueError(
                    f"{quoted(covariate.column)} is also among the `visits`, which come after randomization. If it is "
                    "the baseline value, take it out of those."
                )
            if covariate.source in sources:
                raise ValueError(f"{quoted(covariate.column)} is an endpoint. Covariates are measured at baseline.")
        _refuse_repeats([*_endpoints(info), *covariates])
        return covariates

    @field_validator("subgroups", "strata")
    @classmethod
    def _group_by_no_endpoint(cls, columns: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        endpoints = {endpoint.column.strip() for endpoint in _endpoints(info) if not endpoint.data}
        for column in columns:
            if column.strip() in endpoints:
                raise ValueError(f"{quoted(column)} is an endpoint. Group by a column that is known at baseline.")
        return columns

    @field_validator("candidates")
    @classmethod
    def _name_secondary_endpoints(cls, candidates: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if len(candidates) > MAX_CANDIDATES:
            raise ValueError(f"{len(candidates)} candidates are past the limit of {MAX_CANDIDATES}. Drop some.")
        if not {"primary", "secondary"} <= info.data.keys():
            return candidates
        names = names_of(_endpoints(info))[1:]
        aliases = _aliases(info.data["secondary"], names)
        resolved = {name: _members(name, members, aliases, names) for name, members in candidates.items()}
        if len({frozenset(members) for members in resolved.values()}) < len(resolved):
            raise ValueError("two candidates have the same endpoints. Keep one.")
        return resolved

    @field_validator("missing")
    @classmethod
    def _has_something_to_shift(cls, missing: Missing, info: ValidationInfo) -> Missing:
        if missing.delta and (primary := info.data.get("primary")) and primary.companion:
            family = FAMILIES[primary.type]
            raise ValueError(
                f"{with_article(family.description)} with its `{family.companion_key}` is never imputed, so there is "
                "nothing to shift. Remove `delta`."
            )
        return missing

    @field_validator("bootstrap")
    @classmethod
    def _within_the_limit(cls, bootstrap: Bootstrap, info: ValidationInfo) -> Bootstrap:
        if (missing := info.data.get("missing")) and missing.method == "impute":
            check_total_draws(bootstrap.draws or 0, missing.imputations or DEFAULT_IMPUTATIONS)
        return bootstrap

    @model_validator(mode="after")
    def _has_something_to_borrow(self) -> Self:
        settled = self.with_working_model()
        check_secondary(settled, self.endpoints)
        if self.candidates and "guarded" in self.estimators and not sem_users(settled):
            raise ValueError(
                "`candidates` are SEMs, and none is fitted: the surrogate model takes every secondary endpoint. "
                "Remove `candidates`, or `guarded.model`."
            )
        return self

    @model_validator(mode="after")
    def _estimators_suit(self) -> Self:
        check_estimators(self.estimators, self.estimands or [self.first_estimand])
        return self

    @field_validator("regression")
    @classmethod
    def _names_covariates(cls, options: RegressionOptions, info: ValidationInfo) -> RegressionOptions:
        if options.by_visit is None or not {"primary", "secondary", "covariates"} <= info.data.keys():
            return options
        if not info.data["primary"].visits:
            raise ValueError("`by_visit` is for the MMRM. Give `primary` its `visits`, or remove the key.")
        covariates = info.data["covariates"]
        names = names_of([*_endpoints(info), *covariates])[len(_endpoints(info)) :]
        aliases = _aliases(covariates, names)
        for given in (given for given in options.by_visit if folded(given) not in aliases):
            raise ValueError(f"{quoted(given)} in `by_visit` is not among the `covariates`. {suggestion(given, names)}")
        resolved = tuple(aliases.get(given) or aliases[folded(given)] for given in options.by_visit)
        return options.model_copy(update={"by_visit": distinct(resolved)})

    @field_validator("main_estimator")
    @classmethod
    def _is_listed(cls, main: str, info: ValidationInfo) -> str:
        if main not in ("saturated", *info.data.get("estimators", [main])):
            raise ValueError(f"{quoted(main)} is not among the `estimators`. Add it there.")
        return main

    @model_validator(mode="after")
    def _margin_suits(self) -> Self:
        check_margin(self.margin, self.first_estimand)
        return self

    @field_validator("cluster")
    @classmethod
    def _has_one_role(cls, cluster: OneOrSeveral, info: ValidationInfo) -> OneOrSeveral:
        column, *others = levels_of(cluster)
        if others:  # one of several, such as the site, may hold both arms
            return cluster
        covariates = [
            one.column for one in info.data.get("covariates", ()) if one.type != "continuous" and not one.data
        ]
        for key, columns in (("covariates", covariates), ("strata", info.data.get("strata", ()))):
            if folded(column) in map(folded, columns):
                raise ValueError(
                    f"{quoted(column)} is also in `{key}`, where it would stand for the arm. Remove it there."
                )
        return cluster

    @model_validator(mode="after")
    def _stress_fits_the_design(self) -> Self:
        if self.stress.n and self.cluster:
            raise ValueError("a trial with a `cluster` is planned in clusters. Give `stress.clusters` in place of `n`.")
        if self.stress.clusters and not self.cluster:
            raise ValueError("`stress.clusters` needs a `cluster` column. Name it, or give `stress.n`.")
        if (name := self.stress.comparison) and name not in self.treatment.comparisons:
            names = list(self.treatment.comparisons)
            cure = suggestion(name, names) if names else "Remove it."
            raise ValueError(f"`stress.comparison` is {quoted(name)}, which is not in `treatment.comparisons`. {cure}")
        return self

    @model_validator(mode="after")
    def _can_join(self) -> Self:
        if self.id is None and any(
            m.where or m.data for m in (*self.endpoints, *self.covariates, *self.missing.auxiliary)
        ):
            raise ValueError("columns with their own `where` or `data` are joined by participant. Add `id: <column>`.")
        return self


def check_total_draws(draws: int, imputations: int) -> None:
    if draws * imputations > MAX_DRAWS:
        raise ValueError(
            f"{draws:,} draws for each of {imputations} imputations are past the limit of {MAX_DRAWS:,} in all. "
            "Ask for fewer."
        )


def _endpoints(info: ValidationInfo) -> list[Endpoint]:
    """Those that have been validated so far."""
    return [*([info.data["primary"]] if "primary" in info.data else []), *info.data.get("secondary", ())]


def _refuse_repeats(measurements: Sequence[Measurement]) -> None:
    sources, names, cuts = [m.source for m in measurements], names_of(measurements), scores_of(measurements)
    for index, measurement in enumerate(measurements):
        if sources[index] in sources[:index] and index not in {*cuts, *cuts.values()}:
            raise ValueError(
                f"the column {quoted(measurement.column)} is listed twice. Use each once, unless it is a binary "
                "endpoint and also the continuous or ordinal score that it is cut from."
            )
        if names[index] in names[:index]:
            raise ValueError(f"two columns are called {quoted(names[index])}. Give each its own `name`.")


def _aliases(measurements: Sequence[Measurement], names: Sequence[str]) -> dict[str, str]:
    """To each name: from itself, and from itself or its label in any case."""
    labels = {folded(each.label or name): name for each, name in zip(measurements, names, strict=True)}
    return labels | {folded(name): name for name in names} | {name: name for name in names}


def _members(candidate: str, members: Sequence[str], aliases: dict[str, str], names: list[str]) -> tuple[str, ...]:
    found = []
    for member in members:
        if (name := aliases.get(member, aliases.get(folded(member)))) is None:
            raise ValueError(
                f"{quoted(member)} in {quoted(candidate)} is not a secondary endpoint. {suggestion(member, names)}"
            )
        found.append(name)
    if len(distinct(found)) < 2:
        raise ValueError(f"{quoted(candidate)} needs at least two secondary endpoints. Add one.")
    return tuple(found)
