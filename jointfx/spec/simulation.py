"""The spec of a simulation."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.core.sections import Draws, Integer, Label, Many, Number, Positive, SampleSize, Section, Seed, Share
from jointfx.core.wording import quoted
from jointfx.estimators.averages.super_learner import TrialSuperLearnerOptions
from jointfx.estimators.bayes.estimator import TrialBayesOptions
from jointfx.estimators.guarded.borrowing import GuardedOptions, GuardedSection
from jointfx.spec.analysis import (
    DEFAULT_ESTIMATORS,
    MAX_IMPUTATIONS,
    ClusterCounts,
    Estimands,
    Estimators,
)
from jointfx.spec.columns import distinct, not_empty
from jointfx.spec.scenario import Scenario
from jointfx.spec.suitability import can_have_sem, check_estimands, check_estimators, check_margin, check_secondary

MAX_SCENARIOS = 200


class TrialBootstrap(Section):
    shorthand = "draws"

    draws: Draws = 1000
    """For each trial, shared among its imputations; 0 for none."""


class TrialMissing(Section):
    """How trials with missing values are analysed."""

    shorthand = "method"

    method: Literal["impute", "complete_case"] = "impute"
    """As in an analysis."""
    imputations: Annotated[Integer, Field(ge=2, le=MAX_IMPUTATIONS)] = 20
    """For each trial."""


class SimulationSpec(Section):
    """A simulation study of the estimators of jointfx."""

    n: Annotated[Many[SampleSize], AfterValidator(distinct)] = ()
    """Participants in both arms together: one size or a list."""
    allocation: Share = 0.5
    """The share treated. Arm sizes are fixed, and a half is rounded towards the treated arm."""
    replicates: Positive = 1000
    """Trials for each scenario and size."""
    target_power: Share | None = None
    """Report the size that each estimator needs for this power."""
    scenarios: Annotated[Many[Scenario], Field(max_length=MAX_SCENARIOS), AfterValidator(not_empty)]
    """Up to 200 populations to draw trials from."""
    estimands: Estimands = ()
    """Each scenario gets those that suit its primary endpoint, or else the first of that type."""
    estimators: Estimators = DEFAULT_ESTIMATORS
    """`saturated` is always among them."""
    missing: TrialMissing = TrialMissing()
    """How trials with missing values are analysed."""
    bootstrap: TrialBootstrap = TrialBootstrap()
    """For the intervals of `sem` and the averages."""
    super_learner: TrialSuperLearnerOptions = TrialSuperLearnerOptions()
    """Its settings."""
    confidence: Share = 0.95
    """The level of the intervals."""
    seed: Seed = 1
    """Fixes every random number."""
    save_replicates: bool = False
    """Also write every trial's estimates."""
    save_trial: bool = False
    """Also write the first trial of the first scenario."""
    output: Label | None = None
    """The folder for the results, relative to the spec file."""
    guarded: GuardedSection = GuardedOptions()
    """Its settings."""
    bayes: TrialBayesOptions = TrialBayesOptions()
    """Its settings. A trial whose row is withheld counts as failed."""
    clusters: ClusterCounts = ()
    """In place of `n`, for a cluster-randomized trial: the clusters in both arms together."""
    margin: Number | None = None
    """For non-inferiority: the effect that is to be ruled out, on the scale of each scenario's first estimand."""

    @model_validator(mode="after")
    def _has_one_kind_of_size(self) -> Self:
        if bool(self.n) == bool(self.clusters):
            raise ValueError("give either `n`, the participants, or `clusters` for a cluster-randomized trial.")
        for scenario in self.scenarios:
            name, keys = quoted(scenario.name), (scenario.cluster_size, scenario.icc, scenario.cluster_size_cv)
            if self.clusters and None in keys[:2]:
                raise ValueError(f"with `clusters`, {name} needs a `cluster_size` and an `icc`. Add them.")
            if self.n and keys != (None, None, None):
                raise ValueError(f"{name} describes clusters. Give their number as `clusters`, in place of `n`.")
            if self.clusters and scenario.missingness and self.missing.method == "impute":
                raise ValueError(
                    f"{name} has missing values, which are not imputed in clusters. Write `missing: complete_case`."
                )
        return self

    @model_validator(mode="after")
    def _estimators_suit(self) -> Self:
        for scenario in self.scenarios:
            check_estimators(self.estimators, self.estimands_of(scenario))
            check_secondary(self.of_scenario(scenario), scenario.endpoints)
            check_margin(self.margin, self.estimands_of(scenario)[0])
        if self.margin is not None and len({self.estimands_of(scenario)[0] for scenario in self.scenarios}) > 1:
            raise ValueError("one `margin` cannot serve scenarios with different first estimands. Split the spec.")
        return self

    @property
    def sizes(self) -> tuple[int, ...]:
        """In units of randomization."""
        return self.n or self.clusters

    def of_scenario(self, scenario: Scenario) -> Self:
        """With the defaults that depend on it."""
        return self.model_copy(update={"guarded": self.guarded.with_model(can_have_sem(scenario.endpoints))})

    def estimands_of(self, scenario: Scenario) -> tuple[str, ...]:
        suitable = estimands_for(FAMILIES[scenario.primary.type])
        return tuple(estimand for estimand in self.estimands if estimand in suitable) or suitable[:1]

    @field_validator("scenarios")
    @classmethod
    def _named_apart(cls, scenarios: tuple[Scenario, ...]) -> tuple[Scenario, ...]:
        named = [s.model_copy(update={"name": s.name or f"scenario {i}"}) for i, s in enumerate(scenarios, 1)]
        seen: set[str | None] = set()
        for scenario in named:
            titles = {scenario.name, *map(scenario.title, scenario.points())}
            if repeated := titles & seen:
                raise ValueError(f"two are called {quoted(min(map(str, repeated)))}. Give each its own `name`.")
            seen |= titles
        return tuple(named)

    @field_validator("estimands")
    @classmethod
    def _suit_a_scenario(cls, estimands: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if types := [scenario.primary.type for scenario in info.data.get("scenarios", ())]:
            suitable = {estimand for kind in types for estimand in estimands_for(FAMILIES[kind])}
            check_estimands([estimand for estimand in estimands if estimand not in suitable], types[0])
        for scenario in info.data.get("scenarios", ()):
            family = FAMILIES[scenario.primary.type]
            timed = [name for name in estimands if ESTIMANDS[name].needs_horizon and ESTIMANDS[name].suits(family)]
            if family.has_status and timed and scenario.primary.horizon is None:
                raise ValueError(
                    f"{quoted(timed[0])} needs a `horizon` in the primary endpoint of {quoted(scenario.name)}. Add it."
                )
        return estimands
