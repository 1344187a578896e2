"""What a fitted SEM says of its endpoints: in the paper's parameters, and as loadings within arm."""

from dataclasses import dataclass

import numpy as np

from jointfx.models.sem import Sem


@dataclass(frozen=True, eq=False)
class EndpointParameters:
    """Y = nu + lambda * eta + slopes @ covariates + an error of variance theta."""

    intercept: float
    loading: float
    residual_variance: float
    thresholds: np.ndarray  # between the levels present, from 0
    slopes: np.ndarray


def paper_parameters(sem: Sem, parameters: np.ndarray) -> tuple[float, dict[int, EndpointParameters]]:
    """Gamma, and each endpoint's parameters. What a Heywood case sends to infinity is NaN."""
    sample, original = sem.sample, sem.sample.original
    loadings, on_boundary = sem.loadings(parameters)[0], sem.on_boundary(parameters)[0]
    residuals = np.where(on_boundary, 0.0, 1 - loadings**2)
    factor_sd = np.sqrt(residuals[0])  # within arm
    gamma = loadings[0] / (original.sds[0, 0] * factor_sd) if factor_sd else np.nan
    endpoints = {}
    for index, endpoint in enumerate(sem.order, start=1):
        regression = sem.regression(original, parameters, endpoint)
        baseline, thresholds = regression.baseline[0].copy(), np.empty(0)
        if endpoint in sem.layout.categorical:
            unit = 1 / np.sqrt(residuals[index]) if residuals[index] else np.nan
            rescale = unit * np.sqrt(1 - (loadings[0] * loadings[index]) ** 2)  # from the probit's scale
            present = regression.thresholds[0, np.flatnonzero(sample.level_counts(endpoint))[:-1]]
            baseline[0] -= present[0] if len(present) else np.nan
            baseline, thresholds, variance = baseline * rescale, (present - present[:1]) * rescale, 1.0
        else:
            unit = original.sds[0, 1 + endpoint] * sample.scales[sample.column_of(endpoint)]
            variance = unit**2 * residuals[index]
        slopes = baseline[1:] / sample.scales[1 : sample.baseline_width]
        intercept = baseline[0] - slopes @ sample.centres[1 : sample.baseline_width]
        loading = unit * loadings[index] * factor_sd
        endpoints[endpoint] = EndpointParameters(intercept, loading, variance, thresholds, slopes)
    return gamma, endpoints


def within_arm(correlation: np.ndarray) -> np.ndarray:
    """The endpoints' correlations given arm, from those of arm (first) and the endpoints."""
    covariance = correlation[1:, 1:] - np.outer(correlation[0, 1:], correlation[0, 1:])
    sds = np.sqrt(np.diag(covariance).clip(1e-300))  # arm can explain an endpoint entirely
    return covariance / np.outer(sds, sds)


def within_arm_loadings(sem: Sem, parameters: np.ndarray) -> dict[int, float]:
    """Each endpoint's correlation with the factor, given arm and covariates."""
    loadings = sem.loadings(parameters)[0]
    arm, endpoints = loadings[0], loadings[1:]
    values = endpoints * np.sqrt((1 - arm**2) / (1 - (arm * endpoints) ** 2))
    return dict(zip(sem.order, values.tolist(), strict=True))


def oriented(sem: Sem, parameters: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """The factor's sign is free: make it agree with another fit's, or else rise with the primary endpoint."""
    angles = parameters[0, : sem.angles]
    agreement = angles[1 + sem.order.index(0)] if like is None else angles @ like[0, : sem.angles]
    return parameters * np.where((np.arange(sem.size) < sem.angles) & (agreement < 0), -1, 1)


def primary_ties(sem: Sem, parameters: np.ndarray) -> tuple[float, float]:
    """The size of the primary endpoint's standardized loading, and its multiple correlation with the secondary ones.

    The second is the first times sqrt(I / (1 + I)), where I sums loading^2 / (1 - loading^2) over the secondaries.
    """
    loadings = within_arm_loadings(sem, parameters)
    own, squares = abs(loadings.pop(0)), np.square(list(loadings.values()))
    information = (squares / (1 - squares).clip(1e-12)).sum()
    return own, float(own * np.sqrt(information / (1 + information)))
