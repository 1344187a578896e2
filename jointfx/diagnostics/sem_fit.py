"""The joint models' fits as records, and whether to believe the borrowing. Figures are means over any imputations.

`joints` holds the same pair of models from every imputation.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import special

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.trial import stack
from jointfx.estimators import SATURATED, SEM, estimator_of
from jointfx.estimators.averages.average import Average, SingleModel
from jointfx.estimators.tasks import estimators_in, reported_rows
from jointfx.inference.fitted import MOST_FAILED, Draws, FittedTrial, Subset
from jointfx.inference.intervals import limit_errors, percentile
from jointfx.inference.pooling import pool
from jointfx.models.loadings import oriented, paper_parameters, within_arm_loadings
from jointfx.models.sample import Sample
from jointfx.models.saturated import correlations_within
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.base import Count, number
from jointfx.results.diagnostics import (
    Correlation,
    Diagnostics,
    Distribution,
    EndpointFit,
    FitTest,
    Gap,
    ModelFit,
    ModelPair,
    Models,
    Omission,
    Parameters,
    SemDiagnostics,
)

BINS = 40
PLOTTED_QUANTILES = (0.002, 0.998)


def joint_fits(fitted: FittedTrial) -> Models:
    names, candidates = [endpoint.name for endpoint in fitted.first.trial.endpoints], fitted.settings.candidates
    pairs = [_model_pair(joints, names) for joints in zip(*(models.joint for models in fitted.data_sets), strict=True)]
    if not candidates:
        return Models(**dict(pairs[0]))
    everything = _model_pair([JointModels(models.sample, range(len(names))) for models in fitted.data_sets], names)
    return Models(**dict(everything), candidates={c.name: pair for c, pair in zip(candidates, pairs, strict=True)})


def _model_pair(joints: Sequence[JointModels], names: Sequence[str]) -> ModelPair:
    first = joints[0]
    sem_likelihoods = np.array([joint.sem_fit.log_likelihood[0] for joint in joints])
    sem = _model_fit(
        joints,
        sem_likelihoods,
        first.sem.n_parameters,
        any(joint.is_heywood_case for joint in joints),
    )
    if np.isfinite(sem_likelihoods).all():
        sem = sem.model_copy(update={"parameters": _parameters(joints, names)})
    size = first.saturated.n_parameters
    if not first.has_saturated_likelihood:
        unknown = ModelFit(log_likelihood=None, n_parameters=size, bic=None, converged=None, at_boundary=None)
        return ModelPair(sem=sem, saturated=unknown)
    likelihoods = np.array([joint.saturated_fit.fits.log_likelihood[0] for joint in joints])
    ratios = np.array([joint.log_likelihood_ratio[0] for joint in joints])
    likelihoods = np.where(np.isnan(sem_likelihoods), likelihoods, sem_likelihoods + ratios)
    at_boundary = any(joint.saturated.at_boundary(joint.saturated_fit.fits) for joint in joints)
    return ModelPair(sem=sem, saturated=_model_fit(joints, likelihoods, size, at_boundary))


def likelihood_ratio_test(joints: Sequence[JointModels], stacked: Sample) -> FitTest | None:
    """For independent rows. Over m imputations it is Chan and Meng's (2022) D4, with k degrees of freedom:

    r = (m + 1) / (k (m - 1)) * (the mean statistic - that of the data sets `stacked` as one trial)
    the stacked statistic / (k (1 + r)) has the F distribution on k and k (m - 1) (1 + 1 / r)^2
    """
    m, degrees = len(joints), joints[0].parameters_saved
    statistic = mean = 2 * np.mean([joint.log_likelihood_ratio[0] for joint in joints])
    if m > 1:
        statistic = 2 * JointModels(stacked, joints[0].endpoints).log_likelihood_ratio[0]
    if np.isnan(statistic + mean):
        return None
    increase = (m + 1) / (degrees * (m - 1)) * (mean - statistic) if m > 1 else 0.0
    if increase < 1e-6:
        p_value, denominator = special.chdtrc(degrees, statistic), None
    else:
        statistic /= 1 + increase
        denominator = degrees * (m - 1) * (1 + 1 / increase) ** 2
        p_value = special.fdtrc(degrees, denominator, statistic / degrees)
    return FitTest(
        statistic=float(statistic),
        degrees_of_freedom=degrees,
        p_value=p_value,
        denominator_degrees_of_freedom=denominator,
    )


def oriented_fits(joints: Sequence[JointModels]) -> list[np.ndarray]:
    """Each imputation's parameters, with the factor pointing one way in all."""
    first = oriented(joints[0].sem, joints[0].sem_fit.parameters)
    return [oriented(joint.sem, joint.sem_fit.parameters, first) for joint in joints]


def _model_fit(joints: Sequence[JointModels], likelihoods: np.ndarray, size: int, at_boundary: bool) -> ModelFit:
    value = float(likelihoods.mean())
    bic = size * math.log(joints[0].sem.sample.n) - 2 * value
    return ModelFit(
        log_likelihood=number(value),
        n_parameters=size,
        bic=number(bic),
        converged=not math.isnan(value),
        at_boundary=at_boundary,
    )


def _parameters(joints: Sequence[JointModels], names: Sequence[str]) -> Parameters:
    fits = [paper_parameters(joint.sem, each) for joint, each in zip(joints, oriented_fits(joints), strict=True)]
    by_name = {names[j]: [endpoints[j] for _, endpoints in fits] for j in joints[0].endpoints}
    covariates = [joint.sem.sample.covariate_names for joint in joints]

    def means(field: str) -> dict[str, float | None]:
        return {name: number(np.mean([getattr(one, field) for one in each])) for name, each in by_name.items()}

    thresholds, slopes = {}, {}
    for name, each in by_name.items():
        # A level that only some imputations hold leaves nothing to average.
        if len(each[0].thresholds):
            alike = len({len(one.thresholds) for one in each}) == 1
            values = np.mean([one.thresholds for one in each], axis=0) if alike else each[0].thresholds * np.nan
            thresholds[name] = list(map(number, values))
        if covariates[0]:
            values = (
                np.mean([one.slopes for one in each], axis=0) if len(set(covariates)) == 1 else each[0].slopes * np.nan
            )
            slopes[name] = dict(zip(covariates[0], map(number, values), strict=True))
    return Parameters.model_validate(
        {
            "nu": means("intercept"),
            "lambda": means("loading"),
            "gamma": number(np.mean([gamma for gamma, _ in fits])),
            "theta": means("residual_variance"),
            "thresholds": thresholds,
            "covariates": slopes,
        }
    )


def diagnose(fitted: FittedTrial) -> Diagnostics:
    trial = fitted.observed
    distributions = [
        _distribution(fitted.draws, ESTIMANDS[name], row, fitted.settings.confidence)
        for name in fitted.settings.estimands
        for row in reported_rows(fitted.first)
        if fitted.draws and row in fitted.draws.rows and estimator_of(row).suits(ESTIMANDS[name])
    ]
    events = None
    if trial.endpoints[0].family.has_event:
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == 1], minlength=2)
        events = Count(what="events", treated=treated, control=control)
    return Diagnostics(
        sems=_diagnose_sems(fitted) if fitted.first.joint else [], distributions=distributions, events=events
    )


def _diagnose_sems(fitted: FittedTrial) -> list[SemDiagnostics]:
    endpoints = range(len(fitted.observed.endpoints))
    singles, pairs = (list[Subset](combinations(endpoints, size)) for size in (1, 2))
    with np.errstate(invalid="ignore"):  # infinite effects of both signs
        effects = np.mean(fitted.by_subset(_observed_effect, singles), axis=1)
    by_pair = fitted.by_subset(_observed_correlation, pairs, "Checking the SEM")
    correlations = dict(zip(pairs, np.mean(by_pair, axis=1), strict=True))
    stacked = fitted.first.sample
    if fitted.imputations:
        stacked = Sample.of(stack([models.trial for models in fitted.data_sets]), row_weight=1 / fitted.imputations)
    return [_diagnose_sem(fitted, row, effects, correlations, stacked) for row in SEM.rows(fitted.first)]


def _observed_effect(models: TrialModels, single: Subset) -> float:
    (j,) = single
    return models.trial.endpoints[j].family.regression(models.sample, j)[1]


def _observed_correlation(models: TrialModels, pair: Subset) -> float:
    return correlations_within(models.sample, pair)[0, 1]


def _diagnose_sem(
    fitted: FittedTrial, row: str, effects: np.ndarray, correlations: dict[Subset, float], stacked: Sample
) -> SemDiagnostics:
    index, estimands = SEM.model_index(fitted.first, row), fitted.settings.estimands
    joints = [models.joint[index - 1] for models in fitted.data_sets]
    names = [endpoint.name for endpoint in fitted.first.trial.endpoints]
    fits = [(joint.sem, parameters) for joint, parameters in zip(joints, oriented_fits(joints), strict=True)]
    usable = 1.0 if all(joint.sem_fit.converged[0] for joint in joints) else np.nan
    loadings = [within_arm_loadings(sem, parameters) for sem, parameters in fits]

    def endpoint_fit(j: int) -> EndpointFit:
        implied = [sem.regression(sem.sample.original, parameters, j).effect for sem, parameters in fits]
        return EndpointFit(
            name=names[j],
            scale=fitted.observed.endpoints[j].family.effect_scale,
            standardized_loading=number(usable * np.mean([each[j] for each in loadings])),
            observed_effect=number(effects[j]),
            sem_effect=number(usable * np.mean(implied)),
        )

    def correlation(j: int, k: int) -> Correlation:
        implied = number(usable * np.mean([each[j] * each[k] for each in loadings]))
        observed = number(correlations[min(j, k), max(j, k)])
        return Correlation(first=names[j], second=names[k], observed=observed, fitted=implied)

    def sandwich(estimand: str) -> float | None:
        estimates = [each.values[estimand][0] for each in SEM.on_trial(fitted, row)]
        variances = [m.original_influences[index][estimand].variance(m.sample) for m in fitted.data_sets]
        return number(np.sqrt(pool(estimates, variances).variance))

    def weight(average: Average) -> float | None:
        weights = [each.weights[estimands[0]][0] for each in average.on_trial(fitted, average.name)]
        return number(np.mean(weights, axis=0)[index])

    averages = [e for e in estimators_in(fitted.first) if isinstance(e, Average) and not isinstance(e, SingleModel)]
    return SemDiagnostics(
        estimator=row,
        fit_test=fitted.design.fit_test(joints, stacked) if joints[0].has_saturated_likelihood else None,
        gaps=[_gap(fitted, ESTIMANDS[name], row) for name in estimands],
        std_error_sandwich={name: sandwich(name) for name in estimands},
        weights={average.name: weight(average) for average in averages},
        endpoints=[endpoint_fit(j) for j in joints[0].endpoints],
        correlations=[correlation(j, k) for j, k in combinations(joints[0].endpoints, 2)],
        boundaries=_heywood_cases(joints, names),
        omissions=_omissions(fitted, joints[0].endpoints, names),
    )


def _gap(fitted: FittedTrial, estimand: Estimand, row: str) -> Gap:
    name, low, high = estimand.name, np.nan, np.nan
    pairs = zip(SEM.on_trial(fitted, row), SATURATED.on_trial(fitted, SATURATED.name), strict=True)
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.mean([sem.values[name][0] - saturated.values[name][0] for sem, saturated in pairs])
        if draws := fitted.draws:
            gaps, failed = (
                draws.values(name, row) - draws.values(name, SATURATED.name),
                draws.failed(row, SATURATED.name),
            )
            if failed.mean() <= MOST_FAILED and (interval := percentile(gaps[~failed], fitted.settings.confidence)):
                low, high = interval.low, interval.high
        values = np.exp([gap, low, high]) if estimand.is_ratio else [gap, low, high]
    return Gap(estimand=name, estimate=number(values[0]), conf_low=number(values[1]), conf_high=number(values[2]))


def _heywood_cases(joints: Sequence[JointModels], names: Sequence[str]) -> list[str]:
    counts = np.sum([joint.sem.on_boundary(joint.sem_fit.parameters)[0] for joint in joints], axis=0)
    sentences = [
        "The factor is the arm itself (gamma is infinite): the SEM treats the endpoints as unrelated within arm, "
        "and borrows nothing",
        *(
            f'The factor is "{names[j]}" itself (its residual variance is zero): the SEM takes treatment to act on '
            "the other endpoints only through this one"
            for j in joints[0].sem.order
        ),
    ]
    return [
        sentence + (f", in {count} of {len(joints)} imputations." if len(joints) > 1 else ".")
        for sentence, count in zip(sentences, counts, strict=True)
        if count
    ]


def _omissions(fitted: FittedTrial, endpoints: Sequence[int], names: Sequence[str]) -> list[Omission]:
    if len(endpoints) < 4:  # a SEM needs three
        return []
    estimand = ESTIMANDS[fitted.settings.estimands[0]]
    saturated = SATURATED.effect(fitted, estimand, SATURATED.name)
    reference, omissions = saturated.variance if saturated else np.nan, []
    omitted = [None, *endpoints[1:]]
    subsets = [tuple(j for j in endpoints if j != without) for without in omitted]
    fits = fitted.by_subset(lambda models, kept: models.sem_of(kept, endpoints), subsets, "Leaving out each endpoint")
    for without, by_data_set in zip(omitted, fits, strict=True):
        pooled = pool(*np.transpose(by_data_set))
        omissions.append(
            Omission(
                without=None if without is None else names[without],
                estimate=number(estimand.natural(pooled.estimate)),
                ess=number(fitted.n * reference / pooled.variance) if pooled.variance > 0 else None,
            )
        )
    return omissions


def _distribution(draws: Draws, estimand: Estimand, row: str, confidence: float) -> Distribution:
    usable = draws.usable(estimand.name, row)
    finite, counts, edges = usable[np.isfinite(usable)], np.empty(0, int), np.empty(0)
    if len(finite):
        low, high = np.quantile(finite, PLOTTED_QUANTILES)
        edges = np.linspace(low, high, BINS + 1) if high - low > 1e-9 * abs(high) else low + np.array([-0.5, 0.5])
        counts, _ = np.histogram(finite, edges)
    with np.errstate(invalid="ignore"):
        errors = [np.diff(estimand.natural(pair))[0] / 2 for pair in limit_errors(usable, confidence)]
    defined, has_percentiles = int(np.count_nonzero(~np.isnan(usable))), estimator_of(row).uses_bootstrap
    return Distribution(
        estimand=estimand.name,
        estimator=row,
        conf_low_mcse=number(errors[0]) if has_percentiles else None,
        conf_high_mcse=number(errors[1]) if has_percentiles else None,
        bin_edges=estimand.natural(edges).tolist(),
        counts=counts.tolist(),
        outside=defined - counts.sum(),
        undefined=len(draws) - defined,
    )
