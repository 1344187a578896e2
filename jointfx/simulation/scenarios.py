"""From a spec's scenarios to the populations that they describe."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jointfx.core.errors import InputError
from jointfx.core.trial import Variable
from jointfx.core.wording import quoted
from jointfx.simulation.population import (
    Clustering,
    Dropout,
    Margin,
    NormalPopulation,
    as_rows,
    dropout_intercept,
)
from jointfx.simulation.shapes import normal_correlation
from jointfx.spec.formula import evaluate
from jointfx.spec.scenario import SMALLEST_EIGENVALUE, Parameters, Scenario, SimulatedEndpoint

ARMS = {"control": (0,), "treated": (1,), "both": (0, 1)}


@dataclass(frozen=True)
class StatedEndpoint:
    """An endpoint of a scenario, at one value of the swept parameter."""

    variable: Variable
    endpoint: SimulatedEndpoint
    scenario: Scenario
    point: Parameters
    loading: float | str
    allocation: float

    def value(self, key: str, default: float) -> float:
        """Of a key of the endpoint, or else of the scenario."""
        amount = getattr(self.endpoint if hasattr(self.endpoint, key) else self.scenario, key)
        return default if amount is None else evaluate(amount, self.point)

    def values(self, key: str) -> list[float]:
        return [evaluate(amount, self.point) for amount in getattr(self.endpoint, key)]

    def effect(self, sd: float = 1.0) -> float:
        """In SDs: as stated, or else through the factor."""
        if self.endpoint.effect is None:
            return self.value("gamma", 0.0) * evaluate(self.loading, self.point)
        return self.value("effect", 0.0) / sd


def build_population(scenario: Scenario, point: Parameters, allocation: float = 0.5) -> NormalPopulation:
    """The scenario at one value of its swept parameter."""
    loadings, place = scenario.loadings or [0.0] * len(scenario.endpoints), f"scenario {quoted(scenario.title(point))}"
    stated = (
        StatedEndpoint(Variable(name, endpoint.type), endpoint, scenario, point, loading, allocation)
        for endpoint, name, loading in zip(scenario.endpoints, scenario.endpoint_names, loadings, strict=True)
    )
    margins = tuple(each.variable.family.stated_margin(each) for each in stated)
    if obstacle := next((margin.obstacle for margin in margins if margin.obstacle), None):
        raise InputError(f"{place}: {obstacle}")
    correlation = scenario.correlation_at(point)
    normal = _normal_correlation(correlation, margins, place)
    dropouts, clustering = tuple(_dropouts(scenario, margins, point)), _clustering(scenario, margins, point)
    return NormalPopulation(margins, as_rows(correlation), as_rows(normal), dropouts, clustering=clustering)


def _clustering(scenario: Scenario, margins: Sequence[Margin], point: Parameters) -> Clustering | None:
    if scenario.cluster_size is None:
        return None
    shares = [margin.shared_variance(evaluate(scenario.icc or 0.0, point)) for margin in margins]
    return Clustering(
        evaluate(scenario.cluster_size, point), tuple(shares), evaluate(scenario.cluster_size_cv or 0.0, point)
    )


def _normal_correlation(correlation: np.ndarray, margins: Sequence[Margin], place: str) -> np.ndarray:
    normal = np.eye(len(margins))
    for row, column in combinations(range(len(margins)), 2):
        entry = normal_correlation(correlation[row, column], margins[row].shape, margins[column].shape)
        normal[row, column] = normal[column, row] = entry
    if np.isnan(normal).any() or np.linalg.eigvalsh(normal)[0] < SMALLEST_EIGENVALUE:
        raise InputError(
            f"{place}: errors this skewed or heavy-tailed cannot be given these correlations. "
            "Move the correlations toward 0, or lessen `skewness` or raise `t_df`."
        )
    return normal


def _dropouts(scenario: Scenario, margins: Sequence[Margin], point: Parameters) -> Iterator[Dropout]:
    names = scenario.endpoint_names
    for cause in scenario.missingness:
        endpoint, driver = (names.index(name or names[0]) for name in (cause.endpoint, cause.depends_on))
        slope = math.log(evaluate(cause.odds_ratio or 1.0, point)) / margins[driver].sd
        share = evaluate(cause.share, point)
        for arm in ARMS[cause.arm] if share > 0 else ():
            yield Dropout(endpoint, arm, driver, dropout_intercept(share, slope, margins[driver], arm), slope)
