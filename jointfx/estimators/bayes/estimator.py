"""The posterior under a prior that shrinks the correlations towards the SEM, and the effect at each fixed misfit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS, Estimand
from jointfx.core.sections import Integer, Number, Section
from jointfx.core.settings import share
from jointfx.core.wording import counted, in_prose
from jointfx.estimators.bayes.chains import Convergence, Posterior, chain_seconds, credible, misfit_prior, run_chains
from jointfx.estimators.interface import Effect, Estimator, RandomWork, first_candidate_note
from jointfx.execution.work import Chunk, Stream
from jointfx.inference.fitted import FittedTrial
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import number
from jointfx.results.diagnostics import (
    AtMisfit,
    MisfitCurve,
    MisfitDistribution,
    Mixing,
    PosteriorSummary,
    misfit_at,
    misfit_position,
)

FIXED_MISFITS = (0.0, 0.01, 0.025, 0.05, 0.1, 0.25, math.inf)  # from the SEM to the saturated model
TRIAL_DRAWS = 1000  # for each simulated trial
SHORTEST_CHAIN = 100  # draws
BINS = 30


if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec

PosteriorDraws = Annotated[Integer, Field(ge=200, le=1_000_000)]


class BayesOptions(Section):
    misfit_scale: Annotated[Number, Field(ge=1e-9, le=1e9)] = 0.1
    """Of the misfit's half-normal prior. Near 0 it gives the SEM, and above about 0.3 it changes little."""
    draws: PosteriorDraws = 4000
    """Posterior draws to keep, shared among chains and imputations, with at least 100 for each chain."""


class TrialBayesOptions(BayesOptions):
    draws: PosteriorDraws = TRIAL_DRAWS
    """Posterior draws to keep for each trial."""


class Bayes(Estimator):
    name = "bayes"
    label = "Bayes"
    phrase = "Bayesian shrinkage"
    meaning = (
        "Bayes shrinks the saturated model towards the SEM, by as much as the data allow. Its interval is a credible "
        "one, with no promised error rate and no p-value."
    )
    under_misfit = "Bayes allows for some misfit, but is still drawn towards the SEM."
    has_test = False
    explains_failure = needs_independent_rows = has_own_kernels = True
    draw_files = ("posterior",)
    interval_words = "posterior quantiles, with no p-value,"
    left_out_code = "bayes_left_out"

    def suits(self, estimand: Estimand) -> bool:
        return True

    def stress_options(self, spec: "AnalysisSpec") -> BayesOptions:
        return spec.bayes.model_copy(update={"draws": min(spec.bayes.draws, TRIAL_DRAWS)})

    def records(self, fitted: FittedTrial) -> Mapping[str, Any]:
        return {"posterior": posterior_summary(fitted)}

    def draw_tables(self, fitted: FittedTrial) -> Mapping[str, Chunk]:
        """A row for each draw and a column for each quantity, numbered as R's `posterior` expects."""
        if not (by_data_set := posterior_draws(fitted, "misfit")):
            return {}
        misfits = np.concatenate(by_data_set)
        chain, iteration = 1 + np.indices(misfits.shape).reshape(2, -1)
        table = {".chain": chain, ".iteration": iteration, ".draw": 1 + np.arange(misfits.size)}
        for name in fitted.settings.estimands:
            table[name] = ESTIMANDS[name].natural(np.concatenate(posterior_draws(fitted, name), axis=None))
        return {"posterior": table | {"misfit": misfits.ravel()}}

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        return models.joint[:1]

    def own_work(self, models: TrialModels) -> Iterator[RandomWork]:
        settings, posterior = models.settings, posterior_of(models)
        if not posterior.is_defined:
            return
        draws = share(settings.of(BayesOptions).draws, settings.data_sets)
        chains = 4 if draws >= 1000 else 2
        length = max(math.ceil(draws / chains), SHORTEST_CHAIN)
        plans: list[tuple[float | None, int, int]] = [(None, chains, length)]
        if settings.is_detailed:
            plans += [(misfit, chains // 2, length) for misfit in FIXED_MISFITS]
        for misfit, count, length in plans:
            seconds, compute = chain_seconds(posterior, length), partial(_chains, misfit, length)
            yield RandomWork(_work_name(misfit), count, seconds, compute, size=length, batch=1)

    def effect(self, fitted: FittedTrial, estimand: Estimand, row: str) -> Effect | None:
        if not (draws := posterior_draws(fitted, estimand.name)) or is_withheld(fitted, estimand.name):
            return None
        pooled, between = np.concatenate(draws, axis=None), np.var([each.mean() for each in draws])
        return Effect(
            estimate=float(np.median(pooled)),
            variance=float(pooled.var(ddof=1)),
            interval=credible(pooled, fitted.settings.confidence),
            distributions=np.mean(posterior_draws(fitted, "distributions"), axis=(0, 1)),
            fraction_missing_information=float(between / pooled.var()) if fitted.imputations else math.nan,
            probability_positive=float(np.mean(pooled > 0)),
        )

    def warnings(self, fitted: FittedTrial) -> Iterator[CodedWarning]:
        if not posterior_draws(fitted, "misfit"):
            yield CodedWarning(
                "bayes_withheld",
                "`bayes` has no estimate: the primary endpoint or the arm does not vary, given the covariates, or "
                "there are too few participants for so many covariates and endpoints. Use fewer.",
            )
            return
        names = (*fitted.settings.estimands, "misfit")
        found = {name: convergence(fitted, name) for name in names}
        cure = (
            f"Raise `bayes.draws` to {10 * fitted.settings.of(BayesOptions).draws:,}. If that does not help, look for "
            "an arm with next to no events, endpoints that nearly copy each other, or a very small `misfit_scale`."
        )
        if bad := [name for name in fitted.settings.estimands if is_withheld(fitted, name)]:
            figures = "; ".join(f"{name}: {each}" for name, each in found.items() if each.is_bad)
            message = f"The chains of `bayes` disagree ({figures}), so its {in_prose(bad)} is withheld. {cure}"
            yield CodedWarning("bayes_withheld", message)
        elif figures := "; ".join(f"{name}: {each}" for name, each in found.items() if each.is_poor):
            message = f"The chains of `bayes` mixed poorly ({figures}), so its last digits are noise. {cure}"
            yield CodedWarning("bayes_poorly_mixed", message)
        fixed = [misfit for misfit in FIXED_MISFITS if posterior_draws(fitted, "misfit", misfit)]
        if gaps := [f"{misfit:g}" for misfit in fixed if any(is_withheld(fitted, name, misfit) for name in names[:-1])]:
            message = f"The chains at a fixed misfit of {in_prose(gaps)} disagree, and are left off the curve. {cure}"
            yield CodedWarning("misfit_curve_incomplete", message)

    def key(self, spec: dict) -> str:
        first = first_candidate_note(spec)
        return f"{self.meaning} Its estimate is the posterior median, and its SE the posterior SD.{first}"

    def methods(self, results: AnalysisResults) -> str:
        spec, posterior = results.spec, next(each.posterior for each in results.analyses if each.posterior)
        among = f" of the first candidate ({next(iter(spec['candidates']))})" if spec["candidates"] else ""
        imputed = ", pooled over the imputations" if any(each.imputations for each in results.analyses) else ""
        return (
            f"In the Bayesian analysis, each correlation among arm and the endpoints{among} was the product of two "
            "uniform loadings plus a normal departure, whose SD (the misfit) had a half-normal prior of scale "
            f"{spec['bayes']['misfit_scale']:g}; other priors were vague. We report the median and equal-tailed "
            f"credible interval of {posterior.draws:,} posterior draws from {counted(posterior.chains, 'Markov chain')}"
            f"{imputed}. That interval has no guaranteed frequentist coverage."
        )


BAYES = Bayes()


def posterior_of(models: TrialModels) -> Posterior:
    return Posterior(models.outcome, models.joint[0].endpoints)


def posterior_draws(fitted: FittedTrial, name: str, fixed_misfit: float | None = None) -> list[np.ndarray]:
    """(chains, draws) for each data set; none if any of them lacks its chains."""
    chunks = [work.get(_work_name(fixed_misfit)) for work in fitted.work]
    return [chunk[name] for chunk in chunks if chunk] if all(chunks) else []


def convergence(fitted: FittedTrial, name: str, fixed_misfit: float | None = None) -> Convergence:
    key = ("convergence", name, fixed_misfit)
    return fitted.once(key, lambda: Convergence.of(posterior_draws(fitted, name, fixed_misfit)))


def is_withheld(fitted: FittedTrial, estimand: str, fixed_misfit: float | None = None) -> bool:
    """The effect depends on the misfit, so unless that is fixed its chains must agree too."""
    misfit_has_split = fixed_misfit is None and convergence(fitted, "misfit").has_split
    return misfit_has_split or convergence(fitted, estimand, fixed_misfit).is_bad


def _work_name(fixed_misfit: float | None) -> str:
    return "chains" if fixed_misfit is None else f"chains at {fixed_misfit:g}"


def _chains(fixed_misfit: float | None, draws: int, models: TrialModels, stream: Stream) -> Chunk:
    misfit = models.settings.of(BayesOptions).misfit_scale if fixed_misfit is None else fixed_misfit
    return run_chains(
        posterior_of(models), models.estimands, misfit, fixed_misfit is not None, draws, stream.generators()
    )


def posterior_summary(fitted: FittedTrial) -> PosteriorSummary | None:
    if not (by_data_set := posterior_draws(fitted, "misfit")):
        return None
    settings, drawn = fitted.settings, np.concatenate(by_data_set)
    prior = misfit_prior(1 + len(posterior_of(fitted.first).endpoints), settings.of(BayesOptions).misfit_scale)
    edges = [misfit_at(step / BINS) for step in range(BINS)]
    return PosteriorSummary(
        chains=len(drawn),
        draws=drawn.size,
        iterations=drawn.shape[1] * int(np.sum(posterior_draws(fitted, "thinning"))),
        mixing=[_mixing(fitted, name) for name in (*settings.estimands, "misfit")],
        misfit_prior=_distribution(prior, edges, settings.confidence),
        misfit_posterior=_distribution(drawn.ravel(), edges, settings.confidence),
        misfit_edges=edges,
        curves=[_curve(fitted, ESTIMANDS[name]) for name in settings.estimands],
    )


def _mixing(fitted: FittedTrial, name: str) -> Mixing:
    found = convergence(fitted, name)
    bulk, tail = found.bulk_draws, found.tail_draws
    return Mixing(quantity=name, r_hat=number(found.r_hat), effective_draws_bulk=bulk, effective_draws_tail=tail)


def _distribution(misfits: np.ndarray, edges: list[float], confidence: float) -> MisfitDistribution:
    interval, shares = credible(misfits, confidence), np.histogram(misfits, [*edges, math.inf])[0] / len(misfits)
    return MisfitDistribution(median=np.median(misfits), low=interval.low, high=interval.high, shares=shares.tolist())


def _curve(fitted: FittedTrial, estimand: Estimand) -> MisfitCurve:
    points = [_at(fitted, estimand, misfit) for misfit in FIXED_MISFITS]
    tipping = list(tipping_misfits(points, estimand))
    return MisfitCurve(
        estimand=estimand.name, points=points, changes=len(tipping), tipping_misfit=min(tipping, default=None)
    )


def _at(fitted: FittedTrial, estimand: Estimand, misfit: float) -> AtMisfit:
    effective = convergence(fitted, estimand.name, misfit).effective_draws
    point = AtMisfit(misfit=misfit if math.isfinite(misfit) else None, effective_draws=effective)
    if is_withheld(fitted, estimand.name, misfit):
        return point
    draws = np.concatenate(posterior_draws(fitted, estimand.name, misfit), axis=None)
    interval = credible(draws, fitted.settings.confidence)
    estimate, low, high = estimand.natural(np.array([np.median(draws), interval.low, interval.high])).tolist()
    conclusion = (interval.low > 0) - (interval.high < 0)
    return point.model_copy(update={"estimate": estimate, "conf_low": low, "conf_high": high, "conclusion": conclusion})


def tipping_misfits(points: Sequence[AtMisfit], estimand: Estimand) -> Iterator[float]:
    """Where a limit crosses no effect, between each two neighbours that conclude differently."""
    for before, after in pairwise(point for point in points if point.conclusion is not None):
        if before.conclusion == after.conclusion:
            continue
        side = before.conclusion or after.conclusion
        limits = np.array([each.conf_low if side == 1 else each.conf_high for each in (before, after)], float)
        first, second = limits - estimand.no_effect
        start, end = misfit_position(before.misfit), misfit_position(after.misfit)
        yield misfit_at(float(start + (end - start) * first / (first - second)))
