"""Whether to believe the borrowing. With imputations, figures are means over them."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.trial import Trial, stack
from jointfx.diagnostics.joint_fits import fit_test, oriented_fits
from jointfx.diagnostics.observed import observed_correlations, observed_effect
from jointfx.estimators import SATURATED, SEM, estimator_of
from jointfx.estimators.average import Average, SingleModel
from jointfx.estimators.tasks import estimators_in, reported_rows
from jointfx.execution.workers import in_parallel
from jointfx.inference.bootstrap import MOST_FAILED, Draws
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import limit_errors, percentile
from jointfx.inference.pooling import pool
from jointfx.models.parameters import within_arm_loadings
from jointfx.models.sample import Sample
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.base import Count, number
from jointfx.results.diagnostics import (
    Correlation,
    Diagnostics,
    Distribution,
    EndpointFit,
    Gap,
    Omission,
    SemDiagnostics,
)

BINS = 40
PLOTTED_QUANTILES = (0.002, 0.998)


def diagnose(trial: Trial, fitted: FittedTrial) -> Diagnostics:
    """`trial` is as observed, before any imputation."""
    samples, stacked = [models.sample for models in fitted.data_sets], fitted.first.sample
    observed = in_parallel(lambda sample: [observed_effect(sample, j) for j in range(len(trial.endpoints))], samples)
    with np.errstate(invalid="ignore"):  # infinite effects of both signs
        effects = np.mean(observed, axis=0)
    correlations = np.mean(in_parallel(observed_correlations, samples), axis=0)
    if fitted.imputations:
        stacked = Sample.of(stack([models.trial for models in fitted.data_sets]), row_weight=1 / fitted.imputations)
    sems = [_diagnose_sem(fitted, row, effects, correlations, stacked) for row in SEM.rows(fitted.first)]
    distributions = [
        _distribution(fitted.draws, ESTIMANDS[name], row, fitted.settings.confidence)
        for name in fitted.settings.estimands
        for row in reported_rows(fitted.first)
        if fitted.draws and row in fitted.draws.rows
    ]
    events = None
    if trial.endpoints[0].family.has_event:
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == 1], minlength=2)
        events = Count(what="events", treated=treated, control=control)
    return Diagnostics(sems=sems, distributions=distributions, events=events)


def _diagnose_sem(
    fitted: FittedTrial, row: str, effects: np.ndarray, correlations: np.ndarray, stacked: Sample
) -> SemDiagnostics:
    place, estimands = SEM.place(fitted.first, row), fitted.settings.estimands
    joints = [models.joint[place - 1] for models in fitted.data_sets]
    names = [endpoint.name for endpoint in fitted.first.trial.endpoints]
    fits = [(joint.sem, parameters) for joint, parameters in zip(joints, oriented_fits(joints), strict=True)]
    usable = 1.0 if all(joint.sem_fit.converged[0] for joint in joints) else np.nan
    loadings = [within_arm_loadings(sem, parameters) for sem, parameters in fits]

    def endpoint_fit(j: int) -> EndpointFit:
        implied = [sem.regression(sem.sample.whole, parameters, j).effect for sem, parameters in fits]
        return EndpointFit(
            name=names[j],
            scale=fitted.first.sample.families[j].effect_scale,
            standardized_loading=number(usable * np.mean([each[j] for each in loadings])),
            observed_effect=number(effects[j]),
            sem_effect=number(usable * np.mean(implied)),
        )

    def correlation(j: int, k: int) -> Correlation:
        implied = number(usable * np.mean([each[j] * each[k] for each in loadings]))
        return Correlation(first=names[j], second=names[k], observed=number(correlations[j, k]), fitted=implied)

    def sandwich(estimand: str) -> float | None:
        estimates = [each.values[estimand][0] for each in SEM.on_trial(fitted, row)]
        variances = [m.whole_influences[place][estimand].variance(m.sample) for m in fitted.data_sets]
        return number(np.sqrt(pool(estimates, variances).variance))

    def weight(average: Average) -> float | None:
        weights = [each.weights[estimands[0]][0] for each in average.on_trial(fitted, average.name)]
        return number(np.mean(weights, axis=0)[place])

    averages = [e for e in estimators_in(fitted.first) if isinstance(e, Average) and not isinstance(e, SingleModel)]
    return SemDiagnostics(
        estimator=row,
        fit_test=fit_test(joints, stacked),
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
    for without in (None, *endpoints[1:]):
        fit = partial(TrialModels.sem_without, endpoints=endpoints, omitted=without)
        pooled = pool(*np.transpose(in_parallel(fit, fitted.data_sets)))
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
