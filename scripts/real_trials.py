"""What borrowing, a responder's own score and adjusting gain on real trials: the tables of docs/evidence.md.

Usage: python scripts/real_trials.py FOLDER [--parts PART...] [--splits N] [--draws N] [--jobs N]
       python scripts/real_trials.py --simulated COUNT [...]

FOLDER holds a spec for each trial. Everyone with all the endpoints is analysed, on the first estimand, and a missing
covariate is filled in. Findings and the ESS are of the whole trials.

Squared error needs the truth, which a real trial does not tell. So each is halved at random within arm. With E an
estimator and U the reference in one half, and V the reference in the other, which is unbiased and independent of both,

    (E - V)^2 - (U - V)^2

is unbiased for the difference in mean squared error. It is divided by U's variance, and averaged over splits and then
over trials. `--simulated` checks that on synthetic trials, beside the same figure from their known effects.
"""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jointfx.core.estimands import ESTIMANDS, default_estimand
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.diagnostics.data_warnings import unbalanced_covariates
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.bayes.estimator import BayesOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.estimators.guarded.borrowing import GuardedOptions
from jointfx.execution.workers import limit_blas
from jointfx.imputation import with_covariates_filled
from jointfx.io.estimability import why_not_fitted
from jointfx.io.read import load_analysis, read_study
from jointfx.results.analysis import Estimate

Rows = dict[str, Estimate]  # by label, the reference first
EFFORT = (SuperLearnerOptions(repeats=10), BayesOptions(draws=1000))


class Known(NamedTuple):
    trial: Trial
    truth: float = np.nan


def estimated(trial: Trial, estimators: tuple[str, ...], draws: int = 0, model: str = "surrogate") -> Rows:
    estimands, options = (default_estimand(trial.endpoints[0].family).name,), (*EFFORT, GuardedOptions(model=model))
    settings = Settings(estimands, estimators, draws=draws, options=options, fits_sems=model == "sem")
    return {row.estimator: row for row in estimate_effects([trial], settings, np.random.SeedSequence(1))}


def borrowing(trial: Trial, draws: int) -> Rows:
    rows = estimated(trial, tuple(ESTIMATORS), draws, "sem")
    return {f"`{name}`": rows[name] for name in ESTIMATORS if name in rows} | {
        "`guarded`, surrogate model": estimated(trial, ("guarded",))["guarded"]
    }


def responding(trial: Trial, draws: int) -> Rows:
    return {f"`{name}`": row for name, row in estimated(trial, ("guarded",)).items()}


def adjusting(trial: Trial, draws: int) -> Rows:
    plain, adjusted = (estimated(each, ())["saturated"] for each in (unadjusted(trial), trial))
    ess = trial.n * (plain.std_error / adjusted.std_error) ** 2 if plain.std_error and adjusted.std_error else None
    return {"Unadjusted": plain, "Adjusted": adjusted.model_copy(update={"ess": ess})}


def unadjusted(trial: Trial) -> Trial:
    return replace(trial, covariate_values=trial.covariate_values[:, :0], covariates=())


def complete(trial: Trial) -> Trial:
    return with_covariates_filled(trial.rows(~np.isnan(trial.outcomes).any(axis=1)))


def with_secondary(trial: Trial) -> Trial | None:
    return complete(trial) if len(trial.endpoints) > 2 else None


def with_covariates(trial: Trial) -> Trial | None:
    return complete(trial.primary_alone()) if trial.covariates else None


def with_balanced_covariates(trial: Trial) -> Trial | None:
    """Leaves out the trials that get the warning `covariate_differs_by_arm`, which does not look at any endpoint."""
    return None if unbalanced_covariates(trial) else with_covariates(trial)


def cut_at(percentile: int, trial: Trial) -> Trial | None:
    """A continuous primary endpoint, as a responder endpoint and its score, unadjusted."""
    if trial.endpoints[0].type != "continuous":
        return None
    trial = unadjusted(complete(trial.primary_alone()))
    scores = trial.outcomes[:, 0]
    outcomes = np.column_stack([scores > np.percentile(scores, percentile), scores])
    endpoints = Variable("responder", "binary", ("0", "1")), trial.endpoints[0]
    return replace(trial, outcomes=outcomes, endpoints=endpoints, companions=np.zeros(outcomes.shape))


PARTS: dict[str, tuple[Callable[[Trial], Trial | None], Callable[[Trial, int], Rows]]] = {
    "borrowing": (with_secondary, borrowing),
    "adjusting": (with_covariates, adjusting),
    "balanced": (with_balanced_covariates, adjusting),
    **{f"responder{percentile}": (partial(cut_at, percentile), responding) for percentile in (20, 50, 80)},
}


def halves(trial: Trial, splits: int, analyse: Callable[[Trial, int], Rows]) -> Iterator[tuple[Rows, Rows]]:
    """Each half's rows beside the other's, for the splits in which the reference has an interval in both."""
    rng = np.random.default_rng(1)
    for _ in range(splits):
        order = np.lexsort([rng.random(trial.n), trial.arm])
        parts = [trial.rows(order[start::2]) for start in (0, 1)]
        if not any(map(why_not_fitted, parts)):
            first, second = (analyse(part, 0) for part in parts)
            if all(reference_of(rows).conclusion is not None for rows in (first, second)):
                yield from ((first, second), (second, first))


def reference_of(rows: Rows) -> Estimate:
    return next(iter(rows.values()))


def on_working_scale(row: Estimate, reference: Estimate) -> float:
    """A row without an estimate falls back on the reference, as its user would. Another estimand cannot be judged."""
    if row.estimand != reference.estimand:
        return np.nan
    return ESTIMANDS[row.estimand].working(reference.estimate if row.estimate is None else row.estimate)


def figures(part: str, splits: int, draws: int, known: Known) -> dict[str, list[float]] | None:
    """By label: a finding, ESS / n, the gain in the halves' power, and the squared error by splits and by the truth."""
    prepare, analyse = PARTS[part]
    if (trial := prepare(known.trial)) is None or why_not_fitted(trial):
        return None
    whole, pairs, found = analyse(trial, draws), list(halves(trial, splits, analyse)), {}
    if len(pairs) < splits:  # most splits were refused
        return None
    own, other = np.array([[on_working_scale(*[reference_of(rows)] * 2) for rows in pair] for pair in pairs]).T
    variance = np.mean([(reference_of(rows).std_error or 0.0) ** 2 for rows, _ in pairs])
    power = np.mean([bool(reference_of(rows).conclusion) for rows, _ in pairs])
    for label, row in whole.items():
        estimates = np.array([on_working_scale(rows[label], reference_of(rows)) for rows, _ in pairs])
        errors = [
            1 + np.mean((estimates - target) ** 2 - (own - target) ** 2) / variance for target in (other, known.truth)
        ]
        has_formula = ESTIMATORS[row.estimator].has_formula
        gain = np.mean([bool(rows[label].conclusion) for rows, _ in pairs]) - power if has_formula else np.nan
        found[label] = [bool(row.conclusion), (row.ess or np.nan) / trial.n, 100 * gain, *errors]
    return found


def synthetic(number: int) -> Known:
    """Three endpoints of one factor. In every other trial, the primary one has an effect of its own."""
    rng = np.random.default_rng([2, number])
    n, loadings, gamma = int(rng.integers(80, 400)), rng.uniform(0.4, 0.85, 3), rng.normal(0, 0.4)
    arm, x = np.arange(n) % 2, rng.normal(size=(n, 1))
    effects = gamma * loadings + np.array([rng.normal(0, 0.25) * (number % 2), 0, 0])
    outcomes = np.outer(arm, effects) + np.outer(rng.normal(size=n), loadings) + 0.5 * x
    outcomes += np.sqrt(1 - loadings**2) * rng.normal(size=(n, 3))
    endpoints = tuple(Variable(name, "continuous") for name in ("y", "s1", "s2"))
    return Known(Trial.of(arm, outcomes, endpoints, x, (Variable("x", "continuous"),)), effects[0])


def with_error(values: np.ndarray, form: str) -> str:
    """The mean over trials, and its standard error."""
    values = values[~np.isnan(values)]
    if len(values) < 2 or np.ptp(values) < 1e-9:
        return ""
    return f"{values.mean():{form}} ({values.std(ddof=1) / np.sqrt(len(values)):{form.lstrip('+')}})"


def with_quartiles(values: np.ndarray) -> str:
    if np.isnan(values).all():
        return ""
    low, median, high = np.nanpercentile(values, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def print_table(part: str, done: list[dict[str, list[float]]], has_truth: bool) -> None:
    header = [
        f"{part}: {len(done)} trials",
        "Findings",
        "ESS / n, median (quartiles)",
        "Power gained, points",
        "Squared error",
    ]
    header += ["By the truth", "Difference"] * has_truth
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for label in done[0]:
        findings, ess, gain, error, true_error = np.array([each[label] for each in done if label in each], float).T
        cells = [label, f"{findings.sum():.0f}", with_quartiles(ess)]
        cells += [with_error(gain, "+.1f"), with_error(error, ".2f")]
        cells += [with_error(true_error, ".2f"), with_error(error - true_error, "+.2f")] * has_truth
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", nargs="?", type=Path)
    source.add_argument("--simulated", type=int, metavar="COUNT")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    if given.simulated:
        trials = map(synthetic, range(given.simulated))
        parts = [each for each in given.parts if each in ("borrowing", "adjusting")]
    else:
        studies = (read_study(load_analysis(spec))[0] for spec in sorted(given.folder.glob("*.yaml")))
        trials, parts = (Known(study.cohorts[0].randomized.trial) for study in studies), given.parts
    trials = list(trials)
    print(
        f"{len(trials)} trials. One is left out of a table if it lacks the columns, or most of its splits are refused."
    )
    with ProcessPoolExecutor(given.jobs, initializer=limit_blas) as pool:
        for part in parts:
            done = pool.map(partial(figures, part, given.splits, given.draws), trials)
            print_table(part, list(filter(None, done)), has_truth=bool(given.simulated))


if __name__ == "__main__":
    main()
