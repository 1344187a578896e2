"""Whether to believe the borrowing. With imputations, figures are means over them."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jointfx.core.estimands import RATIOS, natural
from jointfx.core.trial import Trial, stack
from jointfx.inference.averaging import estimator_names
from jointfx.inference.description import observed_correlations, observed_effect
from jointfx.inference.effects import Completed, number, pooled_estimate, reported_estimators, usable_draws
from jointfx.inference.intervals import MOST_FAILED, limit_errors, percentile
from jointfx.inference.model_records import fit_test, oriented_fits
from jointfx.inference.models import JointModels
from jointfx.inference.pooling import pool
from jointfx.models.parameters import within_arm_loadings
from jointfx.models.sample import Sample
from jointfx.results.analysis import (
    Correlation,
    Count,
    Diagnostics,
    Distribution,
    EndpointFit,
    Gap,
    Omission,
    SemDiagnostics,
)

BINS = 40


def diagnose(trial: Trial, completed: Sequence[Completed]) -> Diagnostics:
    """`trial` is as observed, before any imputation."""
    models, names = completed[0].models, [endpoint.name for endpoint in trial.endpoints]
    samples = [each.models.sample for each in completed]
    with np.errstate(invalid="ignore"):  # infinite effects of both signs
        effects = np.mean([[observed_effect(sample, j) for j in range(len(names))] for sample in samples], axis=0)
    correlations = np.mean([observed_correlations(sample) for sample in samples], axis=0)
    stacked = models.sample
    if len(completed) > 1:
        stacked = Sample.of(stack([each.models.trial for each in completed]), row_weight=1 / len(completed))
    sems = [
        _diagnose_sem(completed, place, names, effects, correlations, stacked)
        for place in range(1, 1 + len(models.joint))
    ]
    distributions = [
        _distribution(completed, e, place, name)
        for e in range(len(models.method.estimands))
        for place, name in reported_estimators(models).items()
        if completed[0].draws is not None
    ]
    events = None
    if models.outcome.is_binary:
        control, treated = np.bincount(trial.arm[trial.outcomes[:, 0] == 1], minlength=2)
        events = Count(what="events", treated=treated, control=control)
    return Diagnostics(sems=sems, distributions=distributions, events=events)


def _diagnose_sem(
    completed: Sequence[Completed],
    place: int,
    names: Sequence[str],
    effects: np.ndarray,
    correlations: np.ndarray,
    stacked: Sample,
) -> SemDiagnostics:
    models, joints = completed[0].models, [each.models.joint[place - 1] for each in completed]
    estimands, estimators = models.method.estimands, estimator_names(models)
    endpoints, fitted = joints[0].sem.layout.endpoints, list(zip(joints, oriented_fits(joints), strict=True))
    usable = 1.0 if all(joint.sem_fit.converged[0] for joint in joints) else np.nan
    loadings = [within_arm_loadings(joint.sem, parameters) for joint, parameters in fitted]

    def endpoint_fit(j: int) -> EndpointFit:
        implied = [joint.sem.regression(joint.sem.sample.whole, parameters, j).effect for joint, parameters in fitted]
        return EndpointFit(
            name=names[j],
            scale="probit_coefficient" if models.sample.levels[j] else "mean_difference",
            standardized_loading=number(usable * np.mean([each[j] for each in loadings])),
            observed_effect=number(effects[j]),
            sem_effect=number(usable * np.mean(implied)),
        )

    def correlation(j: int, k: int) -> Correlation:
        implied = number(usable * np.mean([each[j] * each[k] for each in loadings]))
        return Correlation(first=names[j], second=names[k], observed=number(correlations[j, k]), fitted=implied)

    def sandwich(e: int) -> float | None:
        variances = [each.influences[place].variance(each.models.whole.batch.weights)[0, e] for each in completed]
        return number(np.sqrt(pool([each.estimates.values[0, e, place] for each in completed], variances).variance))

    weights = np.mean([each.estimates.weights[0, 0, :, place] for each in completed], axis=0)
    return SemDiagnostics(
        estimator=estimators[place],
        fit_test=fit_test(joints, stacked),
        gaps=[_gap(completed, e, place) for e in range(len(estimands))],
        std_error_sandwich={estimand: sandwich(e) for e, estimand in enumerate(estimands)},
        weights={name: number(weights[estimators.index(name)]) for name in models.averages},
        endpoints=[endpoint_fit(j) for j in endpoints],
        correlations=[correlation(j, k) for j, k in combinations(endpoints, 2)],
        boundaries=_boundaries(joints, names),
        omissions=_omissions(completed, joints, names),
    )


def _gap(completed: Sequence[Completed], e: int, place: int) -> Gap:
    method = completed[0].models.method
    estimand, low, high = method.estimands[e], np.nan, np.nan
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.mean([each.estimates.values[0, e, place] - each.estimates.values[0, e, 0] for each in completed])
        if draws := [each.draws for each in completed if each.draws is not None]:
            gaps = np.concatenate([each["values"][:, e, place] - each["values"][:, e, 0] for each in draws])
            failed = np.concatenate([each["failed"][:, [0, place]].any(axis=1) for each in draws])
            if failed.mean() <= MOST_FAILED and (interval := percentile(gaps[~failed], method.confidence)):
                low, high = interval.low, interval.high
        values = np.exp([gap, low, high]) if estimand in RATIOS else [gap, low, high]
    return Gap(estimand=estimand, estimate=number(values[0]), conf_low=number(values[1]), conf_high=number(values[2]))


def _boundaries(joints: Sequence[JointModels], names: Sequence[str]) -> list[str]:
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


def _omissions(completed: Sequence[Completed], joints: Sequence[JointModels], names: Sequence[str]) -> list[Omission]:
    endpoints = joints[0].sem.layout.endpoints
    if len(endpoints) < 4:
        return []
    models = completed[0].models
    plain = pooled_estimate(completed, 0, 0, analytic=True)
    omissions = []
    for without in (None, *endpoints[1:]):
        estimates, variances = np.transpose([each.models.sem_without(endpoints, without) for each in completed])
        pooled = pool(estimates, variances)
        omissions.append(
            Omission(
                without=None if without is None else names[without],
                estimate=number(natural(models.method.estimands[0], pooled.estimate)),
                ess=number(models.sample.n * plain.variance / pooled.variance) if pooled.variance > 0 else None,
            )
        )
    return omissions


def _distribution(completed: Sequence[Completed], e: int, place: int, name: str) -> Distribution:
    method = completed[0].models.method
    estimand, draws = method.estimands[e], usable_draws(completed, e, place)
    finite, counts, edges = draws[np.isfinite(draws)], np.empty(0, int), np.empty(0)
    if len(finite):
        low, high = np.quantile(finite, [0.002, 0.998])
        edges = np.linspace(low, high, BINS + 1) if high - low > 1e-9 * abs(high) else low + np.array([-0.5, 0.5])
        counts, _ = np.histogram(finite, edges)
    with np.errstate(invalid="ignore"):
        errors = [np.diff(natural(estimand, pair))[0] / 2 for pair in limit_errors(draws, method.confidence)]
    defined = int(np.count_nonzero(~np.isnan(draws)))
    return Distribution(
        estimand=estimand,
        estimator=name,
        conf_low_mcse=number(errors[0]) if place else None,
        conf_high_mcse=number(errors[1]) if place else None,
        bin_edges=natural(estimand, edges).tolist(),
        counts=counts.tolist(),
        outside=defined - counts.sum(),
        undefined=sum(len(each.draws["failed"]) for each in completed if each.draws is not None) - defined,
    )
