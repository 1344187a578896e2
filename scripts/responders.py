"""What a responder endpoint gains from its own score, on real trials. The table is the one in docs/responders.md.

Usage: python scripts/responders.py [--splits N] [--adjusted] SPEC...

Each continuous primary endpoint is cut at three percentiles, and the trial is halved at random within arm. With E the
guarded and U the saturated risk difference in one half, and V the saturated one in the other, which is unbiased and
independent of both, (E - V)^2 - (U - V)^2 is unbiased for the difference in mean squared error.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.effects import estimate_rows
from jointfx.estimators.guarded.borrowing import GuardedOptions
from jointfx.imputation import with_covariates_filled
from jointfx.inference.fitted import FittedTrial
from jointfx.io.estimability import why_not_fitted
from jointfx.io.read import load_analysis, read_study
from jointfx.results.analysis import Estimate

PERCENTILES = (20, 50, 80)
OPTIONS = (GuardedOptions(model="surrogate"),)
SETTINGS = Settings(("risk_difference",), ("saturated", "guarded"), options=OPTIONS, fits_sems=False)


def scores_in(spec: str, is_adjusted: bool) -> Trial | None:
    """Everyone whose primary endpoint is known, if it is continuous."""
    trial = read_study(load_analysis(spec))[0].cohorts[0].trial.primary_alone()
    if trial.endpoints[0].type != "continuous":
        return None
    trial = with_covariates_filled(trial.rows(~np.isnan(trial.outcomes[:, 0])))
    return trial if is_adjusted else Trial.of(trial.arm, trial.outcomes, trial.endpoints)


def cut_at(trial: Trial, percentile: int) -> Trial:
    scores = trial.outcomes[:, 0]
    outcomes = np.column_stack([scores > np.percentile(scores, percentile), scores])
    endpoints = Variable("responder", "binary", ("0", "1")), trial.endpoints[0]
    return replace(trial, outcomes=outcomes, endpoints=endpoints, companions=np.zeros(outcomes.shape))


def halves(trial: Trial, splits: int) -> Iterator[list[list[Estimate]]]:
    """The rows of each half, for the splits in which both can be analysed."""
    rng = np.random.default_rng(1)
    for _ in range(splits):
        order = np.lexsort([rng.random(trial.n), trial.arm])
        parts = [trial.rows(order[start::2]) for start in (0, 1)]
        if not any(map(why_not_fitted, parts)):
            rows = [estimate_rows(FittedTrial([part], SETTINGS)) for part in parts]
            if all(row.p_value is not None for half in rows for row in half):
                yield rows


def figures(splits: list[list[list[Estimate]]]) -> list[float]:
    """The saturated and the guarded power, their difference, and the ratio of mean squared errors."""
    estimates, p_values = (
        np.array([[[getattr(row, field) for row in half] for half in split] for split in splits])
        for field in ("estimate", "p_value")
    )
    saturated, guarded = 100 * (p_values < 0.05).mean(axis=(0, 1))
    errors = np.square(estimates - estimates[:, ::-1, :1]).mean(axis=(0, 1))
    variance = np.mean([(half[0].std_error or 0.0) ** 2 for split in splits for half in split])
    return [saturated, guarded, guarded - saturated, 1 + (errors[1] - errors[0]) / variance]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="+")
    parser.add_argument("--splits", type=int, default=50)
    parser.add_argument("--adjusted", action="store_true", help="for the spec's covariates")
    given = parser.parse_args()
    trials = [trial for spec in given.specs if (trial := scores_in(spec, given.adjusted))]
    print(f"{len(trials)} of {len(given.specs)} have a continuous primary endpoint.\n")
    print("| Percentile | Trials | Splits refused, % | Saturated power, % | Guarded power, % | Gain | Squared error |")
    for percentile in PERCENTILES:
        done = [list(halves(cut_at(trial, percentile), given.splits)) for trial in trials]
        done = [splits for splits in done if 2 * len(splits) >= given.splits]
        found = np.array([figures(splits) for splits in done])
        means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
        refused = 100 * (1 - np.mean([len(splits) for splits in done]) / given.splits)
        print(
            f"| {percentile} | {len(found)} | {refused:.1f} | {means[0]:.1f} | {means[1]:.1f} | "
            f"{means[2]:+.1f} ({errors[2]:.1f}) | {means[3]:.2f} ({errors[3]:.2f}) |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
