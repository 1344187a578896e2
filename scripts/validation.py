"""The simulations in docs/evidence.md: missing values, and adjusting for covariates.

Usage: python scripts/validation.py {missing,rare,sites,covariate} [--trials N]
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.imputation import impute
from jointfx.results.analysis import Estimate

IMPUTATIONS = 20
REPEATS = 10  # splits for the Super Learner's weight in each data set
MISSING_SHARE = 0.25
GAMMA = 0.5


@dataclass(frozen=True)
class Population:
    """A true SEM with unit variances within arm. With `risks` (control, treated) the primary endpoint is binary."""

    name: str
    n: int = 250
    risks: tuple[float, float] | None = None
    secondary_loadings: tuple[float, float] = (0.7, 0.6)
    covariate_correlation: float = 0.0  # with every endpoint

    @property
    def loadings(self) -> np.ndarray:
        return np.array([np.diff(ndtri(self.risks))[0] / GAMMA if self.risks else 0.5, *self.secondary_loadings])

    @property
    def effect(self) -> float:
        return self.risks[1] - self.risks[0] if self.risks else GAMMA * self.loadings[0]

    def settings(self, draws: int) -> Settings:
        return Settings(
            ("risk_difference" if self.risks else "mean_difference",),
            draws=draws,
            options=(SuperLearnerOptions(repeats=REPEATS),),
        )

    def sample(self, rng: np.random.Generator) -> Trial:
        arm, baseline = np.arange(self.n) % 2, rng.standard_normal((self.n, 1))
        share = np.sqrt(1 - self.covariate_correlation**2)
        noise = share * one_factor(np.zeros(self.n), self.loadings, rng) + self.covariate_correlation * baseline
        outcomes = np.outer(GAMMA * arm, self.loadings) + noise
        if self.risks:
            outcomes[:, 0] = outcomes[:, 0] > -ndtri(self.risks[0])
        endpoints = (Variable("primary", "binary" if self.risks else "continuous"), *continuous("first", "second"))
        if not self.covariate_correlation:
            return Trial.of(arm, outcomes, endpoints)
        return Trial.of(arm, outcomes, endpoints, baseline, continuous("baseline"))


def continuous(*names: str) -> tuple[Variable, ...]:
    return tuple(Variable(name, "continuous") for name in names)


def one_factor(factor_means: np.ndarray, loadings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(np.outer(rng.normal(factor_means), loadings), np.sqrt(1 - loadings**2))


def with_dropout(trial: Trial, signs: tuple[int, int], rng: np.random.Generator) -> Trial:
    """In each arm a quarter lose the primary endpoint: by its sign, those with high (1) or low (-1) secondary ones."""
    score = trial.outcomes[:, 1:].sum(axis=1)
    urge = np.take(signs, trial.arm) * score / score.std() + rng.standard_normal(trial.n)
    outcomes = trial.outcomes.copy()
    for arm in (0, 1):
        rows = trial.arm == arm
        outcomes[rows & (urge > np.quantile(urge[rows], 1 - MISSING_SHARE)), 0] = np.nan
    return replace(trial, outcomes=outcomes)


def streams(trials: int) -> Iterator[tuple[np.random.Generator, np.random.SeedSequence, np.random.SeedSequence]]:
    """For each trial: random numbers for its data, and seeds for its imputation and its analysis."""
    for seed in np.random.SeedSequence(1).spawn(trials):
        data, imputation, analysis = seed.spawn(3)
        yield np.random.default_rng(data), imputation, analysis


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_summary(population: Population, analyses: dict[str, list[Estimate]]) -> None:
    print(f"\n{population.name}, n = {population.n}, true effect {population.effect:.2f}\n")
    print_row("Analysis", "Estimator", "Bias (MCSE)", "SD", "Mean SE", "Coverage", "No interval")
    for analysis, rows in analyses.items():
        for estimator in dict.fromkeys(row.estimator for row in rows):
            table = [(r.estimate, r.std_error, r.conf_low, r.conf_high) for r in rows if r.estimator == estimator]
            estimate, std_error, low, high = np.array(table, float).T
            bias = f"{estimate.mean() - population.effect:.4f} ({estimate.std() / np.sqrt(len(table)):.4f})"
            coverage = np.mean((low <= population.effect) & (population.effect <= high))
            figures = (f"{figure:.3f}" for figure in (estimate.std(), std_error.mean(), coverage))
            print_row(analysis, f"`{estimator}`", bias, *figures, np.isnan(low).sum())


def missing(trials: int) -> None:
    for population in (Population("Continuous"), Population("Binary", risks=(0.15, 0.25))):
        analyses = defaultdict(list)
        plain = replace(population.settings(0), estimators=("saturated", "sem"))
        for rng, imputation_seed, seed in streams(trials):
            trial = with_dropout(population.sample(rng), (1, -1), rng)
            analyses["complete cases"] += estimate_effects([trial.rows(trial.complete_rows)], plain, seed)
            completed = impute(trial, IMPUTATIONS, imputation_seed)
            analyses["imputed"] += estimate_effects(completed, population.settings(400 // IMPUTATIONS), seed)
        print_summary(population, analyses)


def rare(trials: int) -> None:
    moderate = Population("moderate", n=99, risks=(0.07, 0.14))
    strong = Population("strong", n=99, risks=(0.07, 0.15), secondary_loadings=(0.9, 0.9))
    print_row("Prediction", "Who drops out", "Bias in risks, complete cases", "Imputed", "MCSE", "Coverage")
    for population, who, sign in (
        (moderate, "anyone", 0),
        (moderate, "unlikely events", -1),
        (moderate, "likely events", 1),
        (strong, "likely events", 1),
    ):
        errors, covered = [], []
        for rng, imputation_seed, _ in streams(trials):
            full = population.sample(rng)
            trial = with_dropout(full, (sign, sign), rng)
            completed = impute(trial, IMPUTATIONS, imputation_seed)
            imputed = np.array([each.outcomes[:, 0] for each in completed])
            values = np.vstack([full.outcomes[:, 0], trial.outcomes[:, 0], imputed])
            risks = np.column_stack([np.nanmean(values[:, trial.arm == arm], axis=1) for arm in (0, 1)])
            errors.append([risks[1] - risks[0], risks[2:].mean(axis=0) - risks[0]])
            row = saturated(completed)
            covered.append(row.conf_low is not None and row.conf_low <= population.effect <= row.conf_high)
        biases = (" / ".join(f"{bias:.3f}" for bias in arms) for arms in np.mean(errors, axis=0))
        error = np.std(errors, axis=0)[1].max() / np.sqrt(trials)
        print_row(population.name, who, *biases, f"{error:.4f}", f"{np.mean(covered):.3f}")


def saturated(data_sets: Sequence[Trial]) -> Estimate:
    """The risk difference. No SEM need be fitted."""
    alone = [each.primary_alone() for each in data_sets]
    return estimate_effects(alone, Settings(("risk_difference",), ("saturated",)), np.random.SeedSequence(0))[0]


def sites(trials: int) -> None:
    """No effect, 99 participants, and adjustment for ten sites and a baseline value."""
    covariates = (Variable("site", "categorical", tuple("abcdefghij")), *continuous("baseline"))
    print_row("Risk", "Type I error (MCSE)", "No interval")
    for risk in (0.1, 0.2, 0.5):
        conclusions = []
        for rng, _, _ in streams(trials):
            site, baseline = rng.integers(10, size=99), rng.standard_normal(99)
            latent = 0.4 * rng.standard_normal(10)[site] + 0.5 * baseline + np.sqrt(0.59) * rng.standard_normal(99)
            events, values = latent[:, None] > -ndtri(risk), np.column_stack([site, baseline])
            trial = Trial.of(np.arange(99) % 2, events, (Variable("primary", "binary"),), values, covariates)
            conclusions.append(saturated([trial]).conclusion)
        rate = np.mean([bool(conclusion) for conclusion in conclusions])
        print_row(risk, f"{rate:.3f} ({np.sqrt(rate * (1 - rate) / trials):.3f})", conclusions.count(None))


def covariate(trials: int) -> None:
    for population in (Population("Continuous"), Population("Binary", risks=(0.15, 0.25))):
        population = replace(population, covariate_correlation=0.6)
        analyses, settings = defaultdict(list), population.settings(400)
        for rng, _, seed in streams(trials):
            trial = population.sample(rng)
            unadjusted = Trial.of(trial.arm, trial.outcomes, trial.endpoints)
            analyses["unadjusted"] += estimate_effects([unadjusted], settings, seed)
            analyses["adjusted"] += estimate_effects([trial], settings, seed)
        print_summary(population, analyses)


STUDIES: dict[str, Callable[[int], None]] = {study.__name__: study for study in (missing, rare, sites, covariate)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--trials", type=int, default=1000)
    options = parser.parse_args()
    with threadpool_limits(1):
        STUDIES[options.study](options.trials)
