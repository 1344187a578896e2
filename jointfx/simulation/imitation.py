"""A population like a real trial's, and the ways in which it is not.

Each endpoint is its adjusted regression on covariates and arm, plus an error. The continuous errors are the trial's own
residuals, a participant's at a time and from the same arm. Given those, the latent errors are normal, as in the
saturated model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from jointfx.core.errors import RunError
from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable, stack
from jointfx.core.wording import listed
from jointfx.diagnostics.observed import joint_correlations, observed_regression
from jointfx.execution.work import substream
from jointfx.imputation import draw_imputations, prepared
from jointfx.inference.cluster_robust import intraclass_correlation
from jointfx.io.study import Cohort
from jointfx.models.outcome import LARGEST_PROBIT, separated
from jointfx.models.sample import Sample
from jointfx.models.trial_models import TrialModels
from jointfx.simulation.clustering import LARGEST_SHARE, Clustering
from jointfx.simulation.event_times import ObservedMargin
from jointfx.simulation.population import Margin, Population, as_rows
from jointfx.simulation.resampled import ArmErrors, ResampledPopulation
from jointfx.spec.analysis import AnalysisSpec

ENOUGH_ROWS = 100_000  # of stacked imputations
ROWS_PER_STRATUM = 20  # with fewer on average, the differences between strata are mostly noise


@dataclass(frozen=True)
class Imitation:
    population: Population  # with every effect as observed
    sem_effect: float  # on the primary endpoint, in residual standard deviations
    share_treated: float
    not_imitated: tuple[str, ...]
    wrong_way_effect: float | None = None  # as large as observed, but against what the secondary endpoints suggest

    def with_primary_effect(self, effect: float) -> Population:
        primary, *secondary = self.population.margins
        return replace(self.population, margins=(primary.with_effect(effect, self.share_treated), *secondary))


def imitate(cohort: Cohort, spec: AnalysisSpec, settings: Settings, chunk_format: int) -> Imitation:
    cohort = cohort.in_standard_order()
    data_sets = completed_data_sets(cohort, spec, chunk_format)
    sample = Sample.of(_with_all_columns(stack(data_sets), cohort.trial))
    variables = (*cohort.trial.endpoints, *(cohort.trial.auxiliaries[j] for j in _numeric_auxiliaries(cohort.trial)))
    margins = [observed_margin(sample, cohort.trial, variable, j) for j, variable in enumerate(variables)]
    correlation = joint_correlations(sample)
    saturated, sem = _primary_estimates(data_sets, settings)
    if np.isnan([*correlation.ravel(), *(margin.effect for margin in margins), sem]).any():
        raise RunError("The models could not be fitted to these data. Run `jointfx analyze` to see its warnings.")

    estimand, share_treated = ESTIMANDS[settings.estimands[0]], float(cohort.trial.arm.mean())
    if not _is_separated(cohort.trial, 0):
        margins[0] = margins[0].with_effect(_effect_for(saturated, estimand, margins[0], share_treated), share_treated)
    endpoints = len(cohort.trial.endpoints)
    population = ResampledPopulation(
        margins=tuple(margins[:endpoints]),
        correlation=as_rows(correlation[:endpoints, :endpoints]),
        auxiliaries=tuple(margins[endpoints:]),
        baseline=data_sets[0],
        missing=_missing_pattern(cohort.trial),
        errors=_errors(sample, cohort.trial.n, correlation),
        clustering=_clustering(data_sets[0]),
    )
    sem_effect = _effect_for(sem, estimand, margins[0], share_treated)
    suggested = correlation[0, 1:endpoints] @ [margin.effect for margin in margins[1:endpoints]]
    wrong_way_effect = float(np.copysign(margins[0].effect or sem_effect, -suggested))
    not_imitated = (*_unlike_the_spec(cohort, spec), *_unlike_the_data(cohort))
    return Imitation(population, sem_effect, share_treated, not_imitated, wrong_way_effect)


def _clustering(trial: Trial) -> Clustering | None:
    """A latent variable's ICC is, to first order, that of its normal scores over their variance."""
    if not trial.clusters:
        return None
    sample, shares = Sample.of(replace(_with_all_columns(trial, trial), cluster_labels=trial.cluster_labels)), []
    for j in range(len(trial.endpoints)):
        reliability = sample.scales[sample.column_of(j)] ** 2 if sample.is_latent(j) else 1.0
        shares.append(float(np.nan_to_num(intraclass_correlation(sample, j) / reliability).clip(0, LARGEST_SHARE)))
    return Clustering(trial.n / len(trial.clusters), tuple(shares))


def completed_data_sets(cohort: Cohort, spec: AnalysisSpec, chunk_format: int) -> Sequence[Trial]:
    """The analysis's own imputations. One fit to them all estimates what the mean of their fits does."""
    most = max(ENOUGH_ROWS // cohort.trial.n, 1)
    if cohort.provided:
        return cohort.provided[:most]
    trial = cohort.trial if chunk_format < 3 else prepared(cohort.trial)
    if trial.complete_rows.all():
        return [trial]
    seed = substream(np.random.SeedSequence(spec.seed), 0)
    return draw_imputations(trial, min(spec.missing.imputations or 1, most), seed).completed(with_auxiliaries=True)


def _numeric_auxiliaries(trial: Trial) -> list[int]:
    """Those that vary in each arm, and whose values can be taken as numbers."""
    columns = enumerate(zip(trial.auxiliaries, trial.auxiliary_values.T, strict=True))
    return [
        place
        for place, (variable, values) in columns
        if len(variable.levels) <= 2
        and all(len(np.unique(values[(trial.arm == arm) & ~np.isnan(values)])) > 1 for arm in (0, 1))
    ]


def _has_large_strata(trial: Trial) -> bool:
    return trial.units.n >= ROWS_PER_STRATUM * (trial.strata.max() + 1)


def _with_all_columns(stacked: Trial, trial: Trial) -> Trial:
    """With the auxiliary variables as further endpoints, and the strata as a further covariate."""
    numeric = _numeric_auxiliaries(trial)
    auxiliary_values = stacked.auxiliary_values[:, numeric]
    for arm in (0, 1):  # an arm that lacks nothing else is not imputed, and never uses them
        own = auxiliary_values[stacked.arm == arm]
        auxiliary_values[stacked.arm == arm] = np.where(np.isnan(own), np.nanmean(own, axis=0), own)
    strata = Variable("stratum", "categorical", tuple(map(str, range(trial.strata.max() + 1))))
    return Trial.of(
        stacked.arm,
        np.hstack([stacked.outcomes, auxiliary_values]),
        (*trial.endpoints, *(Variable(trial.auxiliaries[j].name, "continuous") for j in numeric)),
        np.column_stack([stacked.covariate_values, stacked.strata * _has_large_strata(trial)]),
        (*stacked.covariates, strata),
        np.hstack([stacked.censored, np.zeros(auxiliary_values.shape, bool)]),
    )


def observed_margin(sample: Sample, trial: Trial, variable: Variable, j: int) -> Margin:
    regression = observed_regression(sample, j)
    effect, index = float(regression.effect[0]), regression.baseline[0] @ sample.columns[: sample.leading, : trial.n]
    offsets = index - index.mean()
    if not sample.is_latent(j):
        sd = _residual_sd(sample, trial.n, j)
        return Margin(Variable(variable.name, "continuous"), effect / sd, float(index.mean()), sd, offsets=offsets / sd)
    if variable.family.is_censored:
        return _time_margin(trial, j, effect, offsets)
    counts = sample.level_counts(j)
    thresholds = regression.thresholds[0, np.flatnonzero(counts)[:-1]] - index.mean()
    if _is_separated(trial, j):
        by_arm = _level_counts(trial, j) + 0.5
        thresholds, treated = ndtri(by_arm.cumsum(axis=1)[:, :-1] / by_arm.sum(axis=1, keepdims=True))
        effect, offsets = float(np.mean(thresholds - treated)), np.zeros(trial.n)
    levels = tuple(map(str, range(len(thresholds) + 1)))
    return Margin(replace(variable, levels=levels), effect, thresholds=tuple(thresholds.tolist()), offsets=offsets)


def _time_margin(trial: Trial, j: int, effect: float, offsets: np.ndarray) -> Margin:
    times, censored, in_arm = trial.outcomes[:, j], trial.censored[:, j], [trial.arm == arm for arm in (0, 1)]
    if _is_separated(trial, j):
        risks = [(np.count_nonzero(~censored[own]) + 0.5) / (own.sum() + 1) for own in in_arm]
        effect, offsets = float(np.diff(ndtri(risks))[0]), np.zeros(trial.n)
    control, treated = (KaplanMeier.of_censoring(times[own], censored[own]) for own in in_arm)
    return ObservedMargin(
        trial.endpoints[j],
        effect,
        offsets=offsets,
        pooled=KaplanMeier.of(times, censored),
        censoring=(control, treated),
        longest=(times[in_arm[0]].max(), times[in_arm[1]].max()),
    ).with_effect(effect, float(trial.arm.mean()))


def _residuals(sample: Sample, j: int) -> np.ndarray:
    return sample.residuals(sample.columns[sample.column_of(j)])


def _residual_sd(sample: Sample, n: int, j: int) -> float:
    """Allowing for the coefficients that were fitted to the trial's n participants."""
    return float(
        _residuals(sample, j).std() * sample.scales[sample.column_of(j)] * np.sqrt(n / max(n - sample.leading - 1, 1))
    )


def _errors(sample: Sample, n: int, correlation: np.ndarray) -> tuple[ArmErrors, ArmErrors]:
    is_latent = np.array([family.is_latent for family in sample.families])
    residuals = np.reshape([_residuals(sample, j) for j in np.flatnonzero(~is_latent).tolist()], (-1, sample.n)).T
    residuals /= residuals.std(axis=0)
    control, treated = (ArmErrors.of(residuals[sample.arm == arm], is_latent, correlation) for arm in (0, 1))
    return control, treated


def _missing_pattern(trial: Trial) -> np.ndarray:
    auxiliary_values = trial.auxiliary_values[:, _numeric_auxiliaries(trial)]
    return np.isnan(np.hstack([trial.outcomes, auxiliary_values, trial.covariate_values]))


def _primary_estimates(data_sets: Sequence[Trial], settings: Settings) -> np.ndarray:
    """The first estimand as `analyze` has it, by the saturated estimator and the first SEM."""
    first = replace(settings, estimands=settings.estimands[:1], candidates=settings.candidates[:1])
    estimand = ESTIMANDS[first.estimands[0]]
    return np.mean([TrialModels(trial, first).whole.contrasts(estimand)[0] for trial in data_sets], axis=0)


def _effect_for(estimate: float, estimand: Estimand, primary: Margin, share_treated: float) -> float:
    """The effect, in residual SDs, at which the estimand has this value. An infinite one is as observed."""
    if not primary.variable.family.is_latent:
        return estimate / primary.sd

    def excess(effect: float) -> float:
        return primary.with_effect(effect, share_treated).contrast(estimand) - estimate

    for bound in (1.0, 3.0, LARGEST_PROBIT):
        if excess(-bound) * excess(bound) < 0:
            return brentq(excess, -bound, bound)
    return primary.effect


def _level_counts(trial: Trial, endpoint: int) -> np.ndarray:
    """(arms, observed levels)"""
    values = trial.outcomes[:, endpoint]
    at_level = values[:, None] == np.unique(values[~np.isnan(values)])
    return np.array([at_level[trial.arm == arm].sum(axis=0) for arm in (0, 1)])


def _is_separated(trial: Trial, endpoint: int) -> bool:
    """Whether the probit coefficient is infinite, as with no events in one arm."""
    family = trial.endpoints[endpoint].family
    if not family.is_latent or family.is_censored:
        return family.is_censored and not np.bincount(trial.arm[~trial.censored[:, endpoint]], minlength=2).all()
    counts = _level_counts(trial, endpoint)
    return bool(counts.sum(axis=1).all() and separated(counts[None])[0])


def _unlike_the_spec(cohort: Cohort, spec: AnalysisSpec) -> Iterator[str]:
    trial = cohort.trial
    if spec.subgroups:
        yield "Subgroups: only the whole trial is imitated. Pick a subgroup with `where` to test it."
    if not _has_large_strata(trial) and not {*spec.strata} <= {covariate.column for covariate in spec.covariates}:
        yield "Differences between strata: they are too small to tell, so only the randomization is stratified."
    if not trial.complete_rows.all():
        yield "The causes of missing values: each arm has your patterns of them, but completely at random."
        if trial.clusters and cohort.provided:
            yield "Your own imputations: simulated trials with clusters are analysed as complete cases."
        elif cohort.provided:
            yield f"Your own imputation model: simulated trials get {spec.stress.imputations} by chained equations."
        elif cohort.needs_imputing and spec.stress.imputations != spec.missing.imputations:
            yield (
                f"Your {spec.missing.imputations} imputations: each simulated trial has {spec.stress.imputations}, "
                "which widens intervals a little. `stress.imputations` sets this."
            )
    elif any(count.treated + count.control for count in cohort.missing):
        yield "Missing values: only your complete cases are imitated, and no simulated participant is left out."
    numeric = _numeric_auxiliaries(trial)
    if others := [variable.name for place, variable in enumerate(trial.auxiliaries) if place not in numeric]:
        yield f"The auxiliary variables {listed(others)}: only numeric ones that vary in each arm are simulated."
    if spec.missing.delta:
        yield "The shifts of `missing.delta`: none is applied."


def _unlike_the_data(cohort: Cohort) -> Iterator[str]:
    trial = cohort.trial
    if trial.covariates:
        yield "Curved effects of the covariates, and effects that differ by arm: each is simulated as linear."
    if trial.clusters:
        yield (
            "What else a cluster shares: sizes, covariates, strata and intraclass correlations are yours, but a "
            "cluster's effect is unrelated to its size, and endpoints correlate between clusters as they do within."
        )
    if times := [endpoint.name for endpoint in trial.endpoints if endpoint.family.is_censored]:
        yield (
            f"The shape of the effect on {listed(times)}: the curve of both arms together and each arm's censoring are "
            "yours, but treatment shifts the probit scale by a constant, as the SEM assumes."
        )
    if infinite := [each.name for place, each in enumerate(trial.endpoints) if _is_separated(trial, place)]:
        yield (
            f"An empty cell: the observed effect on {listed(infinite)} is infinite on the probit scale, so half a "
            "participant was added to each level in each arm, and the covariates have no effect on it."
        )
    yield "Uncertainty: the estimated correlations and secondary effects are taken as the truth."
