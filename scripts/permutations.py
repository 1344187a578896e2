"""Type I error on real trials, with the arms permuted within strata: the figures in docs/evidence.md.

Usage: python scripts/permutations.py SPEC... [--permutations N] [--subsample N] [--draws N] [--set KEY=VALUE]

Each permutation is imputed and analysed as its spec says, for the first estimand. With --draws, Super Learner is too.
"""

import argparse
import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from jointfx.core.trial import Trial
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.imputation import impute
from jointfx.io.estimability import why_not_fitted
from jointfx.io.read import load_analysis, read_study
from jointfx.workflows.analyze import settings_of

IMPUTATIONS = 5
REPEATS = 4  # Super Learner's splits for each data set


def permuted(trial: Trial, subsample: int | None, rng: np.random.Generator) -> Trial:
    if subsample:
        trial = trial.rows(rng.choice(trial.n, subsample, replace=False))
    arm = trial.arm.copy()
    arm[np.argsort(trial.design.strata, kind="stable")] = arm[np.argsort(trial.design.strata + rng.random(trial.n))]
    return replace(trial, arm=arm)


def type_one_errors(path: Path, options: argparse.Namespace) -> None:
    study, spec = read_study(load_analysis(path, options.set))
    settings = settings_of(spec, study)
    estimators = ("super_learner",) if options.draws else ("saturated",)
    settings = replace(
        settings,
        estimands=settings.estimands[:1],
        estimators=estimators,
        options=(SuperLearnerOptions(repeats=REPEATS),),
    )
    rng, rejected, refused = np.random.default_rng(1), defaultdict(list), 0
    for seed in np.random.SeedSequence(1).spawn(options.permutations):
        trial = permuted(study.cohorts[0].trial, options.subsample, rng)
        if options.subsample and why_not_fitted(trial):
            refused += 1
            continue
        used = trial if options.draws else trial.primary_alone()  # no SEM, and no imputing of what it alone needs
        data_sets = [used] if used.complete_rows.all() else impute(trial, IMPUTATIONS, seed)
        data_sets = data_sets if options.draws else [each.primary_alone() for each in data_sets]
        for row in estimate_effects(data_sets, replace(settings, draws=options.draws // len(data_sets)), seed):
            rejected[row.estimator].append(np.nan if row.conclusion is None else abs(row.conclusion))
    cells = [f"{path.stem}, n = {trial.n:,}", f"{refused} refused"]
    for estimator, outcomes in rejected.items():
        tested = np.count_nonzero(~np.isnan(outcomes))
        rate = np.nansum(outcomes) / max(tested, 1)
        cells.append(
            f"{estimator} {100 * rate:.1f} ({100 * math.sqrt(rate * (1 - rate) / max(tested, 1)):.1f}) of {tested:,}"
        )
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="+", type=Path)
    parser.add_argument("--permutations", type=int, default=4000)
    parser.add_argument("--subsample", type=int, help="participants, drawn afresh for each permutation")
    parser.add_argument("--draws", type=int, default=0, help="for each permutation, shared among its imputations")
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for each in arguments.specs:
            type_one_errors(each, arguments)
