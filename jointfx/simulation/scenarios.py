"""From a spec's scenarios to the populations that they describe."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from jointfx.core.errors import InputError
from jointfx.core.roots import root
from jointfx.core.trial import Cut, Variable
from jointfx.core.wording import quoted
from jointfx.simulation.population import (
    Clustering,
    Dropout,
    LevelMargin,
    Margin,
    NormalPopulation,
    as_rows,
    dropout_intercept,
)
from jointfx.simulation.shapes import normal_correlation
from jointfx.spec.formula import evaluate
from jointfx.spec.scenario import SMALLEST_EIGENVALUE, Parameters, Scenario, SimulatedEndpoint

ARMS = {"control": (0,), "treated": (1,), "both": (0, 1)}
FARTHEST_CUT = 5.5  # from a score's median, in SDs of its normal variable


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
    drawn, place = scenario.drawn, f"scenario {quoted(scenario.title(point))}"
    loadings = dict(zip(drawn, scenario.loadings or [0.0] * len(drawn), strict=True))
    stated = {
        name: StatedEndpoint(Variable(name, each.type), each, scenario, point, loadings.get(name, 0.0), allocation)
        for name, each in zip(scenario.endpoint_names, scenario.endpoints, strict=True)
    }
    own = {name: stated[name].variable.family.stated_margin(stated[name]) for name in drawn}
    margins = tuple(
        _responder(each, own[each.endpoint.score], place) if each.endpoint.score else own[name]
        for name, each in stated.items()
    )
    if obstacle := next((margin.obstacle for margin in margins if margin.obstacle), None):
        raise InputError(f"{place}: {obstacle}")

    # A responder has its score's latent variable, or the negative. The error that is drawn for it goes unused.
    is_drawn, normal = np.isin(list(stated), list(drawn)), np.eye(len(margins))
    normal[np.ix_(is_drawn, is_drawn)] = _normal_correlation(scenario.correlation_at(point), [*own.values()], place)
    sources = [list(drawn).index(each.endpoint.score or name) for name, each in stated.items()]
    signs = [-1 if (cut := margin.variable.cut) and cut.lowest_responds else 1 for margin in margins]
    correlation = scenario.correlation_at(point)[np.ix_(sources, sources)] * np.outer(signs, signs)
    dropouts, clustering = tuple(_dropouts(scenario, margins, point)), _clustering(scenario, margins, point)
    return NormalPopulation(margins, as_rows(correlation), as_rows(normal), dropouts, clustering=clustering)


def _responder(stated: StatedEndpoint, score: Margin, place: str) -> Margin:
    """The score rises with its normal variable, so each arm's risk is that variable's tail beyond the cut."""
    event, lowest_responds = stated.endpoint.event, False
    if event:
        [(key, edge)] = event.model_dump(exclude_none=True).items()
        lowest_responds = key in ("below", "at_most")
    else:
        edge = float(score.values(-ndtri(stated.value("risk_control", np.nan)), 0))

    def threshold(arm: int) -> float:
        if not score.values(np.array(-FARTHEST_CUT), arm) < edge < score.values(np.array(FARTHEST_CUT), arm):
            raise InputError(
                f"{place}: next to all of an arm's values of {quoted(score.variable.name)} lie on one side of "
                f"{edge:.4g}. Move the cut of {quoted(stated.variable.name)}, or change the score's distribution."
            )
        normal = root(lambda z: score.values(np.array(z), arm) - edge, -FARTHEST_CUT, FARTHEST_CUT, tolerance=1e-14)
        return -normal if lowest_responds else normal

    variable = replace(stated.variable, cut=Cut(score.variable.name, (edge,), lowest_responds))
    return LevelMargin.of(variable, threshold(0) - threshold(1), np.array([threshold(0)]))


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
