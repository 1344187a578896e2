"""From a spec's scenarios to the populations that they describe."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from jointfx.core.errors import InputError
from jointfx.core.families import FAMILIES
from jointfx.core.trial import Variable
from jointfx.core.wording import quoted
from jointfx.simulation.clustering import Clustering, latent_share, normal_quantiles
from jointfx.simulation.event_times import FollowUp, WeibullMargin
from jointfx.simulation.population import Dropout, Margin, NormalPopulation, as_rows, dropout_intercept
from jointfx.simulation.shapes import HeavyTailed, Normal, Shape, Skewed, normal_correlation
from jointfx.spec.formula import evaluate
from jointfx.spec.scenario import SMALLEST_EIGENVALUE, Parameters, Scenario, SimulatedEndpoint

ARMS = {"control": (0,), "treated": (1,), "both": (0, 1)}


def build_population(scenario: Scenario, point: Parameters, allocation: float = 0.5) -> NormalPopulation:
    """The scenario at one value of its swept parameter."""
    gamma = evaluate(scenario.gamma or 0.0, point)
    loadings = scenario.loadings or [0.0] * len(scenario.endpoints)
    margins = tuple(
        _margin(endpoint, name, gamma * evaluate(loading, point), point)
        for endpoint, name, loading in zip(scenario.endpoints, scenario.endpoint_names, loadings, strict=True)
    )
    margins = tuple(
        _time_margin(margin, endpoint, scenario, point, allocation) if margin.variable.family.is_censored else margin
        for margin, endpoint in zip(margins, scenario.endpoints, strict=True)
    )
    place = f"scenario {quoted(scenario.title(point))}"
    for margin in margins:
        if margin.thresholds and max(margin.probabilities(1)) > 1 - 1e-9:
            raise InputError(
                f"{place}: the effect puts every treated participant at one level of {quoted(margin.variable.name)}. "
                "It is a probit coefficient, in latent standard deviations; give a smaller one."
            )
    correlation = scenario.correlation_at(point)
    normal = _normal_correlation(correlation, margins, place)
    dropouts, clustering = tuple(_dropouts(scenario, margins, point)), _clustering(scenario, margins, point)
    return NormalPopulation(margins, as_rows(correlation), as_rows(normal), dropouts, clustering=clustering)


def _clustering(scenario: Scenario, margins: Sequence[Margin], point: Parameters) -> Clustering | None:
    """`icc` is that of each endpoint as it is observed in the control arm; for a time, that of its normal score."""
    if scenario.cluster_size is None:
        return None
    icc, quantiles = evaluate(scenario.icc or 0.0, point), normal_quantiles()
    shares = [icc if m.variable.family.is_censored else latent_share(icc, m.values(quantiles, 0)) for m in margins]
    return Clustering(
        evaluate(scenario.cluster_size, point), tuple(shares), evaluate(scenario.cluster_size_cv or 0.0, point)
    )


def _margin(endpoint: SimulatedEndpoint, name: str, factor_effect: float, point: Parameters) -> Margin:
    sd = evaluate(endpoint.sd or 1.0, point)
    effect = factor_effect if endpoint.effect is None else evaluate(endpoint.effect, point) / sd
    if not FAMILIES[endpoint.type].is_latent or FAMILIES[endpoint.type].is_censored:
        mean = evaluate(endpoint.mean_control or 0.0, point)
        return Margin(Variable(name, endpoint.type), effect, mean, sd, shape=_shape(endpoint, point))
    if endpoint.risk_control is not None:
        thresholds = [-ndtri(evaluate(endpoint.risk_control, point))]
    else:
        cumulative = np.cumsum([evaluate(probability, point) for probability in endpoint.probabilities or ()])
        thresholds = list(ndtri(cumulative[:-1] / cumulative[-1]))
    if endpoint.risk_treated is not None:
        effect = round(float(ndtri(evaluate(endpoint.risk_treated, point)) + thresholds[0]), 14)  # 0 if they are equal
    levels = tuple(map(str, range(len(thresholds) + 1)))
    return Margin(Variable(name, endpoint.type, levels), effect, thresholds=tuple(map(float, thresholds)))


def _time_margin(
    margin: Margin, endpoint: SimulatedEndpoint, scenario: Scenario, point: Parameters, allocation: float
) -> WeibullMargin:
    def value(amount: float | str | None, default: float) -> float:
        return default if amount is None else evaluate(amount, point)

    shape, ends = value(endpoint.shape, 1.0), (scenario.follow_up, scenario.dropout_median)
    return WeibullMargin(
        replace(margin.variable, horizon=value(endpoint.horizon, 0.0) or None),
        margin.effect if endpoint.hazard_ratio is None else 0.0,
        share_treated=allocation,
        median=value(endpoint.median_control, 1.0),
        shapes=(shape, value(endpoint.shape_treated, shape)),
        hazard_ratio=value(endpoint.hazard_ratio, 1.0),
        follow_up=FollowUp(value(scenario.accrual, 0.0), *(value(end, math.inf) for end in ends)),
    )


def _shape(endpoint: SimulatedEndpoint, point: Parameters) -> Shape:
    if endpoint.t_df is not None:
        return HeavyTailed(evaluate(endpoint.t_df, point))
    skewness = evaluate(endpoint.skewness or 0.0, point)
    return Skewed(skewness) if abs(skewness) > 1e-9 else Normal()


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
