"""The interface of an endpoint type. Other code asks the family, never its name; the types are in `endpoints/`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jointfx.core.registry import Registry

if TYPE_CHECKING:
    from jointfx.core.errors import CodedWarning
    from jointfx.core.trial import Trial, Variable
    from jointfx.estimators.regression.fitting import PlannedModel
    from jointfx.imputation.conditionals import ImputedValues
    from jointfx.imputation.predictors import ArmVariable
    from jointfx.inference.fitted import FittedTrial
    from jointfx.io.measurements import Measured
    from jointfx.io.table import Cells
    from jointfx.models.regression import Regression
    from jointfx.models.sample import Bounds, Sample
    from jointfx.models.univariate import Univariate
    from jointfx.results.analysis import AnalysisResults, Estimate
    from jointfx.simulation.population import Margin
    from jointfx.simulation.scenarios import StatedEndpoint
    from jointfx.spec.columns import Endpoint


class Family(ABC):
    """In every method, `j` is the endpoint's column of the trial."""

    name: str
    mean_name: str  # what an arm's mean is called
    description: str  # in a report; a format of the column's name, and its lowest and highest level
    loss: str  # that the Super Learner minimizes
    simulation_keys: tuple[str, ...]  # of a scenario's endpoint
    required_keys: tuple[str, ...] = ()  # those of them without a default
    planned_model: PlannedModel  # of the estimator `regression`
    is_latent: bool  # the joint models see only bounds on a normal variable
    has_levels = False  # its cells are read as levels, and not as numbers
    has_event = False  # two levels, of which the second is the event
    is_ordinal = False
    has_risk = False  # an arm's mean is the chance of an event
    has_status = False  # a time, with a column that says whether the event came then
    companion_key = ""  # in a spec, of its second column

    @property
    def effect_scale(self) -> Literal["mean_difference", "probit_coefficient"]:
        """The estimand that is the endpoint's coefficient on arm in the joint models."""
        return "probit_coefficient" if self.is_latent else "mean_difference"

    # Reading

    @abstractmethod
    def read(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str]) -> Measured: ...

    def read_companion(self, cells: Cells, spec: Endpoint, missing_codes: Sequence[str], name: str) -> Measured:
        """The second column, if the spec names one. `name` is the endpoint's."""
        raise TypeError(f"{self.name} takes no second column.")

    def with_companion(self, measured: Measured, companion: Measured, cells: Cells, companion_cells: Cells) -> Measured:
        raise TypeError(f"{self.name} takes no second column.")

    def with_gaps_closed(self, trial: Trial, j: int) -> Trial:
        """A type that is never imputed says here what stands for a missing value."""
        return trial

    def unknown(self, trial: Trial, j: int) -> np.ndarray:
        """(n,): whose value is missing, or only stood in for."""
        return np.isnan(trial.outcomes[:, j])

    def reading_warnings(self, trial: Trial, j: int) -> Iterable[CodedWarning]:
        return ()

    def obstacles(self, trial: Trial, j: int, arms: Mapping[str, np.ndarray]) -> Iterable[str]:
        """Reasons of its own why it cannot be analysed, each with a cure. `arms` has each arm's rows, by its words."""
        return ()

    def scores(self, trial: Trial, j: int) -> np.ndarray:
        """(n,): one number for each participant, to tell a constant or a copy of another column by."""
        return trial.outcomes[:, j]

    # Analysing

    @abstractmethod
    def bounds(self, trial: Trial, j: int, row_weight: float) -> Bounds | None:
        """On its latent variable; None if the joint models observe it as it is."""

    @abstractmethod
    def analysis(self, trial: Trial, sample: Sample, j: int, estimands: Sequence[str]) -> Univariate:
        """Its ordinary analysis: estimates, influences, variances and tests."""

    @abstractmethod
    def regression(self, sample: Sample, j: int) -> tuple[Regression, float]:
        """By itself on covariates and arm, on the joint models' scale; and its effect, infinite if the arms part."""

    def warnings(self, trial: Trial, j: int, rows: Sequence[Estimate]) -> Iterable[CodedWarning]:
        """`trial` is as observed, and `rows` are the primary endpoint's estimates."""
        return ()

    def sem_warnings(self, trial: Trial, j: int) -> Iterable[CodedWarning]:
        """What matters only where a row borrows through a SEM."""
        return ()

    def selection_warnings(self, trial: Trial, j: int) -> Iterable[CodedWarning]:
        """`trial` still holds those whom `complete_case` leaves out."""
        return ()

    def ranked(self, trial: Trial, j: int) -> np.ndarray:
        """(n,) in the endpoint's order, NaN if unknown."""
        return trial.outcomes[:, j]

    def information(self, sample: Sample, j: int) -> tuple[int, str]:
        """How many participants its precision rests on, and the same in words."""
        return sample.n, f"{sample.n} participants"

    def records(self, trial: Trial, j: int, fitted: FittedTrial | None) -> Mapping[str, list[Any]]:
        """What it adds to the lists of an `Analysis`, by field."""
        return {}

    # Imputing

    def as_predictors(self, trial: Trial, j: int, arm: int) -> list[tuple[Variable, np.ndarray]]:
        """What stands for it when this arm's other columns are imputed."""
        return [(trial.endpoints[j], trial.outcomes[:, j])]

    @abstractmethod
    def impute(
        self, column: ArmVariable, known: np.ndarray, unknown: np.ndarray, m: int, rng: np.random.Generator
    ) -> ImputedValues:
        """From centred predictors, as in `imputation.conditionals`."""

    # Simulating

    @abstractmethod
    def stated_margin(self, stated: StatedEndpoint) -> Margin:
        """Its distribution in a scenario."""

    @abstractmethod
    def observed_margin(self, trial: Trial, sample: Sample, j: int, variable: Variable) -> Margin:
        """Its distribution in a real trial, of which `sample` holds the completed copies."""

    def is_separated(self, trial: Trial, j: int) -> bool:
        """Whether its coefficient on arm is infinite, as with no events in one arm."""
        return False

    def companion_columns(self, trial: Trial, j: int) -> Mapping[str, np.ndarray]:
        """What a file of the trial needs beside its values."""
        return {}

    def not_imitated(self, names: str) -> Iterable[str]:
        """What `stress` assumes of these endpoints."""
        return ()

    # Words for the methods paragraph

    def saturated_methods(self, results: AnalysisResults, tests: str) -> str | None:
        """As the primary endpoint, if the estimands' own words do not do. `tests` is the sentence on the intervals."""
        return None

    def model_methods(self, results: AnalysisResults) -> Iterable[str]:
        """How the joint models took it."""
        return ()

    def assumptions(self, results: AnalysisResults, was_imputed: bool) -> Iterable[str]:
        """`was_imputed` says whether jointfx imputed any other column from it."""
        return ()


FAMILIES: Registry[Family] = Registry(
    "jointfx.endpoints.continuous:CONTINUOUS",
    "jointfx.endpoints.categorical:BINARY",
    "jointfx.endpoints.categorical:ORDINAL",
    "jointfx.endpoints.survival.family:TIME_TO_EVENT",
    "jointfx.endpoints.count.events:COUNT",
)
