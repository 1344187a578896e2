"""A trial endpoint by endpoint and pair by pair: what the SEM is compared with, and what `stress` imitates."""

from itertools import combinations

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.models.layout import EXACT
from jointfx.models.outcome import Outcome
from jointfx.models.parameters import within_arm
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample
from jointfx.models.saturated import Saturated, nearest_valid
from jointfx.models.univariate import Univariate


def observed_effect(sample: Sample, endpoint: int) -> float:
    """The endpoint's own mean difference or probit coefficient."""
    if sample.families[endpoint].is_censored:
        regression, converged = Univariate(Outcome(sample, endpoint)).probit(sample.whole, EXACT)
        has_events = np.bincount(sample.arm[~sample.censored[:, endpoint]], minlength=2).all()
        return float(regression.effect[0] * (1 if has_events else np.inf)) if converged[0] else np.nan
    outcome = Outcome(sample, endpoint)
    fit = Univariate(outcome).fit(sample.whole, outcome.tally(sample.whole.weights), EXACT, with_probit=True)
    return (
        float(ESTIMANDS[sample.families[endpoint].effect_scale].contrast(fit.arms)[0]) if fit.converged[0] else np.nan
    )


def observed_regression(sample: Sample, endpoint: int) -> Regression:
    """Least squares, or the ordered probit."""
    univariate = Univariate(Outcome(sample, endpoint))
    return univariate.probit(sample.whole, EXACT)[0] if sample.is_latent(endpoint) else univariate.linear(sample.whole)


def observed_correlations(sample: Sample) -> np.ndarray:
    """Given arm and covariates, from the saturated model of each pair: Pearson, polyserial or polychoric."""
    return _from_saturated_models(sample, list(combinations(range(len(sample.levels)), 2)))


def joint_correlations(sample: Sample) -> np.ndarray:
    """The same with every continuous endpoint in each model, which does not need those to be normal."""
    endpoints = range(len(sample.levels))
    continuous, latent = ([j for j in endpoints if sample.is_latent(j) == kind] for kind in (False, True))
    subsets = [(*continuous, *some) for some in combinations(latent, min(len(latent), 2))]
    correlation = _from_saturated_models(sample, subsets)
    return nearest_valid(correlation) if np.isfinite(correlation).all() else correlation


def _from_saturated_models(sample: Sample, subsets: list[tuple[int, ...]]) -> np.ndarray:
    correlation = np.eye(len(sample.levels))
    for subset in subsets:
        model = Saturated(sample, subset)
        fits, order = model.fit_whole().fits, [*model.layout.continuous, *model.layout.categorical]
        found = (
            np.triu(within_arm(model.correlation(fits)), 1) if fits.converged[0] else np.full((len(order),) * 2, np.nan)
        )
        correlation[np.ix_(order, order)] = found + found.T
    np.fill_diagonal(correlation, 1.0)
    return correlation
