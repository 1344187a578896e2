"""A population made from a real trial's covariates, strata, residuals and missing values, and how it is unlike that.

Each endpoint is its adjusted regression on covariates and arm, plus an error. The continuous errors are the trial's own
residuals, a participant's at a time and from the same arm. Given those, the latent errors are normal, as in the
saturated model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from jointfx.core.design import Design
from jointfx.core.errors import RunError
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Responder, Trial, Variable, stack
from jointfx.core.wording import listed, quoted
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.guarded.working_models import SEM, SURROGATE
from jointfx.execution.store import FORMAT
from jointfx.execution.work import substream
from jointfx.imputation import draw_imputations
from jointfx.inference.sandwich import intraclass_correlation
from jointfx.io.study import Cohort
from jointfx.models.sample import Sample
from jointfx.models.saturated import joint_correlations
from jointfx.models.trial_models import TrialModels
from jointfx.simulation.population import LARGEST_SHARE, Clustering, Margin, Population, as_rows
from jointfx.spec.analysis import AnalysisSpec

MIXTURE_PARTS = 1000  # of equal probability, that stand for all the residuals in a latent error's distribution
GRID_POINTS = 400
GRID_SDS = 5.0
ENOUGH_ROWS = 100_000  # of stacked imputations
ROWS_PER_STRATUM = 20  # with fewer on average, the differences between strata are mostly noise


@dataclass(frozen=True, eq=False)
class ArmErrors:
    """One arm's standardized errors: a row of real residuals, and normal latent errors given those."""

    residuals: np.ndarray  # (rows, continuous)
    is_latent: np.ndarray  # (endpoints and auxiliary variables,)
    slopes: np.ndarray  # (continuous, latent)
    root: np.ndarray  # (latent, latent) of the covariance that the residuals leave
    normal_scores: list[tuple[np.ndarray, np.ndarray]]  # for each latent error, values and their normal scores

    @classmethod
    def of(cls, residuals: np.ndarray, is_latent: np.ndarray, correlation: np.ndarray) -> "ArmErrors":
        between = correlation[np.ix_(~is_latent, is_latent)]
        slopes = np.linalg.solve(correlation[np.ix_(~is_latent, ~is_latent)], between)
        left = correlation[np.ix_(is_latent, is_latent)] - between.T @ slopes
        means, sds = (residuals @ slopes).T, np.sqrt(np.diag(left))
        scores = [_normal_scores(each, sd) for each, sd in zip(means, sds, strict=True)]
        return cls(residuals, is_latent, slopes, np.linalg.cholesky(left), scores)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        errors = np.empty((count, len(self.is_latent)))
        errors[:, ~self.is_latent] = residuals = self.residuals[rng.integers(len(self.residuals), size=count)]
        latent = residuals @ self.slopes + rng.standard_normal((count, len(self.root))) @ self.root.T
        for place, values, scores in zip(np.flatnonzero(self.is_latent), latent.T, self.normal_scores, strict=True):
            errors[:, place] = np.interp(values, *scores)
        return errors


def _normal_scores(means: np.ndarray, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Skewed residuals would skew a latent error. Made normal again, it has the stated risks exactly."""
    parts = np.array_split(np.sort(means), min(len(means), MIXTURE_PARTS))
    centres, shares = np.array([part.mean() for part in parts]), np.array([len(part) for part in parts]) / len(means)
    around = np.quantile(means, np.linspace(0, 1, GRID_POINTS))
    grid = np.union1d(around, np.linspace(means.min() - GRID_SDS * sd, means.max() + GRID_SDS * sd, GRID_POINTS))
    return grid, ndtri(ndtr((grid[:, None] - centres) / sd) @ shares)


@dataclass(frozen=True, eq=False)
class ScoreBySide:
    """A responder's score is imitated as its normal score among those on the same side of the cut.

    The effect on the responder can then be set at will, while the effect within each side stays as observed.
    """

    responder: Responder
    sides: tuple[np.ndarray, ...]  # the values of non-responders and of responders, ascending

    @classmethod
    def of(cls, trial: Trial, responder: Responder) -> "ScoreBySide":
        responds, scores = trial.outcomes[:, [responder.endpoint, responder.score]].T
        return cls(responder, tuple(np.sort(scores[responds == side]) for side in (0, 1)))

    def as_normal(self, trial: Trial) -> Trial:
        outcomes, endpoints, score = trial.outcomes.copy(), list(trial.endpoints), self.responder.score
        for side, values in enumerate(self.sides):
            rows = outcomes[:, self.responder.endpoint] == side
            twice_the_rank = sum(np.searchsorted(values, outcomes[rows, score], end) for end in ("left", "right"))
            outcomes[rows, score] = ndtri(twice_the_rank / (2 * len(values)))
        endpoints[score] = Variable(f"{endpoints[score].name}, on each side of the cut", "continuous")
        return replace(trial, outcomes=outcomes, endpoints=tuple(endpoints))

    def restore(self, outcomes: np.ndarray) -> None:
        """Change the normal scores, in place, to values of the score."""
        for side, values in enumerate(self.sides):
            rows = outcomes[:, self.responder.endpoint] == side
            ranks = (ndtr(outcomes[rows, self.responder.score]) * len(values)).astype(int)
            outcomes[rows, self.responder.score] = values[ranks.clip(max=len(values) - 1)]


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledPopulation(Population):
    """Each margin has an offset for each participant of the `baseline` trial."""

    baseline: Trial  # complete; its arms say whose patterns of missing values are whose
    auxiliaries: tuple[Margin, ...]
    missing: np.ndarray  # (n, endpoints + auxiliary variables + covariates)
    errors: tuple[ArmErrors, ArmErrors]
    scores: tuple[ScoreBySide, ...] = ()

    @property
    def design(self) -> type[Design]:
        return type(self.baseline.design)

    @property
    def has_baseline(self) -> bool:
        return bool(self.baseline.covariates or self.baseline.design.strata.any())

    @property
    def has_missing_values(self) -> bool:
        return bool(self.missing.any())

    def without_missing_values(self) -> "ResampledPopulation":
        return replace(self, missing=np.zeros_like(self.missing))

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        baseline, margins, labels = self.baseline, (*self.margins, *self.auxiliaries), None
        arm, units = np.repeat([0, 1], [n_control, n_treated]), baseline.design.units
        strata = baseline.design.strata[units.first_rows]
        people = _randomized(_evenly(np.arange(len(units)), len(arm), rng), strata, n_treated, rng)
        errors = self._draw_errors(arm, rng)
        if self.clustering:
            people, labels = units.members(people)
            arm = arm[labels]
            errors = self.clustering.mixed(self._draw_errors(arm, rng), errors[labels])
        outcomes = [
            margin.values(error + margin.offsets[people], arm) for margin, error in zip(margins, errors.T, strict=True)
        ]
        table = np.column_stack([*outcomes, baseline.covariate_values[people]])
        variables = [margin.variable for margin in margins]
        for each in self.scores:
            each.restore(table)
            variables[each.responder.score] = baseline.endpoints[each.responder.score]
        for follower in (each for each in baseline.responders if not each.leads):
            table[:, follower.endpoint] = follower.cut.responders(table[:, follower.score])
        companions = self._observe(table[:, : len(self.margins)], arm, rng)
        donors = [
            _evenly(np.flatnonzero(baseline.arm == own), size, rng)
            for own, size in enumerate(np.bincount(arm, minlength=2))
        ]
        table[self.missing[np.concatenate(donors)]] = np.nan
        endpoints, auxiliaries, covariates = np.hsplit(table, [len(self.margins), len(margins)])
        return Trial(
            arm=arm,
            outcomes=endpoints,
            endpoints=tuple(variables[: len(self.margins)]),
            covariate_values=covariates,
            covariates=baseline.covariates,
            auxiliary_values=auxiliaries,
            auxiliaries=tuple(variables[len(self.margins) :]),
            companions=companions,
            design=self.design(baseline.design.strata[people], labels),
        )

    def _draw_errors(self, arm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For rows with the controls first."""
        return np.vstack(
            [own.draw(size, rng) for own, size in zip(self.errors, np.bincount(arm, minlength=2), strict=True)]
        )


def _evenly(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many of these rows, in random order. None comes again before all have come."""
    return rng.permutation(np.resize(rng.permutation(rows), count))


def _randomized(people: np.ndarray, strata: np.ndarray, n_treated: int, rng: np.random.Generator) -> np.ndarray:
    """The same people, controls first, with the arms balanced within each stratum."""
    people = people[np.argsort(strata[people], kind="stable")]
    treated_so_far = np.floor(np.arange(len(people) + 1) * n_treated / len(people) + rng.random())
    is_treated = np.diff(treated_so_far) > 0
    return np.concatenate([rng.permutation(people[~is_treated]), rng.permutation(people[is_treated])])


@dataclass(frozen=True)
class Imitation:
    population: Population  # with every effect as observed
    implied_effect: float | None  # on the primary endpoint by the SEM or the surrogate model, in residual SDs
    share_treated: float
    not_imitated: tuple[str, ...]
    wrong_way_effect: float | None = None  # as large as observed, but against what the secondary endpoints suggest

    def with_primary_effect(self, effect: float) -> Population:
        primary, *secondary = self.population.margins
        return replace(self.population, margins=(primary.with_effect(effect, self.share_treated), *secondary))


def imitate(cohort: Cohort, spec: AnalysisSpec, settings: Settings, chunk_format: int = FORMAT) -> Imitation:
    cohort = cohort.in_standard_order()
    data_sets = completed_data_sets(cohort, spec, chunk_format)
    stacked = stack(data_sets)
    scores = tuple(ScoreBySide.of(stacked, each) for each in stacked.responders if each.leads)
    for each in scores:
        stacked = each.as_normal(stacked)
    sample = Sample.of(_with_all_columns(stacked, cohort.trial))
    variables = (*stacked.endpoints, *_as_endpoints(cohort.trial))
    margins = [
        variable.family.observed_margin(cohort.trial, sample, j, variable) for j, variable in enumerate(variables)
    ]
    correlation = joint_correlations(sample)
    saturated, implied = _primary_estimates(data_sets, settings)
    if np.isnan([*correlation.ravel(), *(margin.effect for margin in margins), implied]).any():
        raise RunError("The models could not be fitted to these data. Run `jointfx analyze` to see its warnings.")

    estimand, share_treated = ESTIMANDS[settings.estimands[0]], float(cohort.trial.arm.mean())
    if not variables[0].family.is_separated(cohort.trial, 0):
        margins[0] = margins[0].with_effect(margins[0].effect_for(saturated, estimand, share_treated), share_treated)
    endpoints = len(cohort.trial.endpoints)
    population = ResampledPopulation(
        margins=tuple(margins[:endpoints]),
        correlation=as_rows(correlation[:endpoints, :endpoints]),
        auxiliaries=tuple(margins[endpoints:]),
        baseline=data_sets[0],
        missing=_missing_pattern(cohort.trial),
        errors=_errors(sample, cohort.trial.n, correlation),
        clustering=_clustering(stacked.rows(np.arange(cohort.trial.n))),
        scores=scores,
    )
    implied_effect = margins[0].effect_for(implied, estimand, share_treated)
    suggested = correlation[0, 1:endpoints] @ [margin.effect for margin in margins[1:endpoints]]
    has_own_score = any(each.responder.endpoint == 0 for each in scores)  # which always points the way that it does
    wrong_way_effect = None if has_own_score else float(np.copysign(margins[0].effect or implied_effect, -suggested))
    not_imitated = (*_unlike_the_spec(cohort, spec), *_unlike_the_data(cohort))
    if not any(ESTIMATORS[name].borrows for name in settings.estimators):
        return Imitation(population, None, share_treated, not_imitated)
    return Imitation(population, implied_effect, share_treated, not_imitated, wrong_way_effect)


def _clustering(trial: Trial) -> Clustering | None:
    """A latent variable's ICC is, to first order, that of its normal scores over their variance."""
    if trial.design.has_independent_rows:
        return None
    sample, shares = Sample.of(replace(_with_all_columns(trial, trial), design=trial.design)), []
    for j in range(len(sample.levels)):
        reliability = sample.scales[sample.column_of(j)] ** 2 if sample.is_latent(j) else 1.0
        shares.append(float(np.nan_to_num(intraclass_correlation(sample, j) / reliability).clip(0, LARGEST_SHARE)))
    return Clustering(trial.n / len(trial.design.units), tuple(shares))


def completed_data_sets(cohort: Cohort, spec: AnalysisSpec, chunk_format: int) -> Sequence[Trial]:
    """The analysis's own imputations. One fit to them all estimates what the mean of their fits does."""
    most = max(ENOUGH_ROWS // cohort.trial.n, 1)
    if cohort.provided:
        return cohort.provided[:most]
    count, seed = min(spec.missing.imputations or 1, most), substream(np.random.SeedSequence(spec.seed), 0)
    return draw_imputations(cohort.trial, count, seed, chunk_format >= 3).completed(with_auxiliaries=True)


def _numeric_auxiliaries(trial: Trial) -> list[int]:
    """Those that vary in each arm, and whose values can be taken as numbers."""
    columns = enumerate(zip(trial.auxiliaries, trial.auxiliary_values.T, strict=True))
    return [
        place
        for place, (variable, values) in columns
        if len(variable.levels) <= 2
        and all(len(np.unique(values[(trial.arm == arm) & ~np.isnan(values)])) > 1 for arm in (0, 1))
    ]


def _as_endpoints(trial: Trial) -> list[Variable]:
    return [Variable(trial.auxiliaries[j].name, "continuous") for j in _numeric_auxiliaries(trial)]


def _has_large_strata(trial: Trial) -> bool:
    return len(trial.design.units) >= ROWS_PER_STRATUM * (trial.design.strata.max() + 1)


def _with_all_columns(stacked: Trial, trial: Trial) -> Trial:
    """With the auxiliary variables as further endpoints, and the strata as a further covariate."""
    numeric = _numeric_auxiliaries(trial)
    auxiliary_values = stacked.auxiliary_values[:, numeric]
    for arm in (0, 1):  # an arm that lacks nothing else is not imputed, and never uses them
        own = auxiliary_values[stacked.arm == arm]
        auxiliary_values[stacked.arm == arm] = np.where(np.isnan(own), np.nanmean(own, axis=0), own)
    strata = Variable("stratum", "categorical", tuple(map(str, range(trial.design.strata.max() + 1))))
    return Trial.of(
        stacked.arm,
        np.hstack([stacked.outcomes, auxiliary_values]),
        (*stacked.endpoints, *_as_endpoints(trial)),
        np.column_stack([stacked.covariate_values, stacked.design.strata * _has_large_strata(trial)]),
        (*stacked.covariates, strata),
        np.hstack([stacked.companions, np.zeros(auxiliary_values.shape)]),
    )


def _residuals(sample: Sample, j: int) -> np.ndarray:
    return sample.residuals(sample.columns[sample.column_of(j)])


def _errors(sample: Sample, n: int, correlation: np.ndarray) -> tuple[ArmErrors, ArmErrors]:
    is_latent = np.array(sample.levels, bool)
    residuals = np.reshape([_residuals(sample, j) for j in np.flatnonzero(~is_latent).tolist()], (-1, sample.n)).T
    residuals /= residuals.std(axis=0)
    control, treated = (ArmErrors.of(residuals[sample.arm == arm], is_latent, correlation) for arm in (0, 1))
    return control, treated


def _missing_pattern(trial: Trial) -> np.ndarray:
    auxiliary_values = trial.auxiliary_values[:, _numeric_auxiliaries(trial)]
    return np.isnan(np.hstack([trial.outcomes, auxiliary_values, trial.covariate_values]))


def _primary_estimates(data_sets: Sequence[Trial], settings: Settings) -> np.ndarray:
    """The first estimand as `analyze` has it: by the saturated estimator, and the first SEM or else the surrogate."""
    first = replace(settings, estimands=settings.estimands[:1], candidates=settings.candidates[:1])
    estimand, model = ESTIMANDS[first.estimands[0]], SEM if settings.fits_sems else SURROGATE
    fitted = (TrialModels(trial, first) for trial in data_sets)
    return np.mean([(each.univariate.estimate(estimand), model.estimate(each, estimand)) for each in fitted], axis=0)


def _unlike_the_spec(cohort: Cohort, spec: AnalysisSpec) -> Iterator[str]:
    trial = cohort.trial
    if spec.subgroups:
        yield "Subgroups: only the whole trial is imitated. Pick a subgroup with `where` to test it."
    if not _has_large_strata(trial) and not {*spec.strata} <= {covariate.column for covariate in spec.covariates}:
        yield "Differences between strata: they are too small to tell, so only the randomization is stratified."
    if not trial.complete_rows.all():
        yield "The causes of missing values: each arm has your patterns of them, but completely at random."
        if not trial.design.has_independent_rows and cohort.provided:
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
    if spec.primary.visits:
        yield "The effect at the earlier visits: it stays as you saw it, whatever the effect at the last one is."
    if spec.missing.delta:
        yield "The shifts of `missing.delta`: none is applied."


def _unlike_the_data(cohort: Cohort) -> Iterator[str]:
    trial = cohort.trial
    if trial.covariates:
        yield "Curved effects of the covariates, and effects that differ by arm: each is simulated as linear."
    if not trial.design.has_independent_rows:
        yield (
            "What else a cluster shares: sizes, covariates, strata and intraclass correlations are yours, but a "
            "cluster's effect is unrelated to its size, and endpoints correlate between clusters as they do within."
        )
    for each in (each for each in trial.responders if each.leads):
        yield (
            f"The whole effect on {quoted(each.cut.score)}: it is as you saw on each side of the cut, but the share "
            f"on each side follows the effect on {quoted(trial.endpoints[each.endpoint].name)}."
        )
    for family in dict.fromkeys(family for _, family in trial.families):
        yield from family.not_imitated(listed([each.name for each in trial.endpoints if each.type == family.name]))
    if infinite := [trial.endpoints[j].name for j, family in trial.families if family.is_separated(trial, j)]:
        yield (
            f"An empty cell: the observed effect on {listed(infinite)} is infinite on the probit scale, so half a "
            "participant was added to each level in each arm, and the covariates have no effect on it."
        )
    yield "Uncertainty: the estimated correlations and secondary effects are taken as the truth."
