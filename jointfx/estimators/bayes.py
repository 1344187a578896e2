"""The posterior of the saturated model, under a prior that shrinks its correlations towards the SEM's."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import Estimand
from jointfx.core.wording import counted, in_prose
from jointfx.estimators.base import Effect, Estimator, RandomWork, first_candidate_note
from jointfx.execution.work import Chunk
from jointfx.inference.chains import run_chains
from jointfx.inference.convergence import Convergence
from jointfx.inference.cost import chain_seconds
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.intervals import credible
from jointfx.models.posterior import Posterior
from jointfx.models.trial_models import JointModels, TrialModels
from jointfx.results.analysis import AnalysisResults

FIXED_MISFITS = (0.0, 0.01, 0.025, 0.05, 0.1, 0.25, math.inf)  # from the SEM to the saturated model
FIRST_STREAM = 2
SHORTEST_CHAIN = 100  # draws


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
    explains_failure = True

    def rows(self, models: TrialModels) -> list[str]:
        return [] if models.sample.clusters else [self.name]

    def sems(self, models: TrialModels, row: str) -> Sequence[JointModels]:
        return models.joint[:1]

    def own_work(self, models: TrialModels) -> Iterator[RandomWork]:
        settings, posterior = models.settings, posterior_of(models)
        if not posterior.is_defined:
            return
        draws = settings.posterior_draws / settings.data_sets
        chains = 4 if draws >= 1000 else 2
        length = max(math.ceil(draws / chains), SHORTEST_CHAIN)
        plans: list[tuple[float | None, int, int]] = [(None, chains, length)]
        if settings.has_misfit_curve:
            plans += [(misfit, chains // 2, length) for misfit in FIXED_MISFITS]
        for stream, (misfit, count, length) in enumerate(plans, start=FIRST_STREAM):
            seconds, compute = chain_seconds(posterior, length), partial(_chains, misfit, length)
            yield RandomWork(_work_name(misfit), stream, count, seconds, compute, size=length)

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

    def early_warnings(self, models: TrialModels) -> Iterator[CodedWarning]:
        if models.sample.clusters:
            yield CodedWarning(
                "bayes_left_out",
                "`bayes` is left out: its likelihood takes participants to be independent, and those of a cluster are "
                "not. `guarded`, `fic` and `super_learner` allow for clusters.",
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
            f"Raise `bayes.draws` to {10 * fitted.settings.posterior_draws:,}. If that does not help, look for an arm "
            "with next to no events, endpoints that nearly copy each other, or a very small `misfit_scale`."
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


def _chains(fixed_misfit: float | None, draws: int, models: TrialModels, rng: np.random.Generator, count: int) -> Chunk:
    misfit = models.settings.misfit_scale if fixed_misfit is None else fixed_misfit
    return run_chains(posterior_of(models), models.estimands, misfit, fixed_misfit is not None, draws, rng, count)
