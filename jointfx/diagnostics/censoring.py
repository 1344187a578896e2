"""Whether those who were censored were like those who stayed, as far as the other columns can tell."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from jointfx.core.design import covariate_terms
from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial

EVENT_LEVEL, CENSORING_LEVEL = 0.05, 0.025  # of the two tests, both of which must reject
_BIAS = (
    "Kaplan-Meier curves and the marginal hazard ratio assume that censoring is unrelated to prognosis within an arm, "
    "so every row can be biased"
)


def censoring_warnings(trial: Trial) -> Iterator[CodedWarning]:
    """`trial` has its covariates filled in, and its endpoints as they were observed."""
    if not trial.endpoints[0].family.is_censored:
        return
    covariates = [term.column(trial) for term in covariate_terms(trial)]
    others = [
        values for each, values in zip(trial.endpoints, trial.outcomes.T, strict=True) if not each.family.is_censored
    ]
    if p_value := _dependence(trial, covariates):
        yield CodedWarning(
            "censoring_depends_on_covariates",
            f"The covariates predict the event, and the same prognosis predicts censoring (p = {p_value:.1g}). "
            f"{_BIAS}; listing the covariates does not cure that. Check the result against a Cox model with these "
            "covariates, or weights for censoring.",
        )
    elif p_value := _dependence(trial, [np.where(np.isnan(each), np.nanmean(each), each) for each in others]):
        yield CodedWarning(
            "censoring_depends_on_endpoints",
            "The secondary endpoints predict the event, and the same prognosis predicts censoring "
            f"(p = {p_value:.1g}). {_BIAS}. Find out why participants left, and whether leaving changed those values.",
        )


def _dependence(trial: Trial, columns: list[np.ndarray]) -> float | None:
    """The p-value for censoring, if these columns predict the event and that prognosis predicts censoring in an arm.

    Both are score tests of Cox's model. The martingales of events and of censoring are orthogonal, so a prognosis that
    was fitted to the events may be tested on the censoring as if it had been known.
    """
    if not columns:
        return None
    times, censored = trial.outcomes[:, 0], trial.censored[:, 0]
    predictors = np.column_stack(columns)
    predictors = (predictors - predictors.mean(axis=0)) / predictors.std(axis=0).clip(1e-300)
    in_arm = [(trial.arm == arm) & (times >= 0) for arm in (0, 1)]
    by_arm = [_cox_score(times[own], ~censored[own], predictors[own]) for own in in_arm]
    score, information = sum(each[0].sum(axis=0) for each in by_arm), sum(each[1] for each in by_arm)
    slopes, _, rank, _ = np.linalg.lstsq(information, score, rcond=1e-9)
    if not rank or special.chdtrc(rank, score @ slopes) > EVENT_LEVEL:
        return None

    left_early = censored & (times < times[~censored].max())  # later censoring hides no event
    units = trial.clusters.codes if trial.clusters else np.arange(trial.n)
    statistics = []
    for own in in_arm:
        residuals, variance = _cox_score(times[own], left_early[own], predictors[own] @ slopes[:, None])
        robust = np.square(np.bincount(units[own], residuals[:, 0])).sum()
        if (larger := max(variance.item(), robust)) > 1e-12:
            statistics.append(residuals.sum() ** 2 / larger)
    p_value = special.chdtrc(len(statistics), sum(statistics)) if statistics else 1.0
    return max(float(p_value), 1e-300) if p_value < CENSORING_LEVEL else None


def _cox_score(times: np.ndarray, happened: np.ndarray, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At slopes of zero, with Breslow's ties: the (n, p) score residuals, and the (p, p) information."""
    distinct, place = np.unique(times, return_inverse=True)

    def by_time(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(distinct), *values.shape[1:]))
        np.add.at(sums, place, values)
        return sums

    at_risk, events = by_time(np.ones(len(times)))[::-1].cumsum()[::-1], by_time(happened)
    means = by_time(predictors)[::-1].cumsum(axis=0)[::-1] / at_risk[:, None]
    hazards = events / at_risk
    exposed, expected = hazards.cumsum()[place, None], (hazards[:, None] * means).cumsum(axis=0)[place]
    residuals = happened[:, None] * (predictors - means[place]) - (exposed * predictors - expected)
    return residuals, (exposed * predictors).T @ predictors - (events[:, None] * means).T @ means
