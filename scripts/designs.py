"""The simulations of clusters and of the interaction test in docs/evidence.md. All data are synthetic.

Usage: python scripts/designs.py {coverage,estimators,interactions} [--trials N] [--only TEXT] [--seed N]
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from guarded import Point, binary, compare, population, print_row
from threadpoolctl import threadpool_limits

from jointfx.core.trial import Trial
from jointfx.diagnostics.interactions import interactions
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects, estimate_rows
from jointfx.inference.fitted import FittedTrial
from jointfx.io.estimability import why_not_fitted

CLUSTERS = {"cluster_size": 20, "cluster_size_cv": 0.6, "icc": 0.05}
KINDS = {"Continuous": [], "Binary": [binary(0.3)]}
LOADINGS = np.array([0.6, 0.7, 0.6])
ESTIMATORS = ("saturated", "guarded", "super_learner", "fic", "sem")
DRAWS, REPEATS = 199, 5


def clustered(primary_moves: bool) -> Iterator[Point]:
    """The SEM holds, or else treatment moves the secondary endpoints alone."""
    for name, kinds in KINDS.items():
        for count in (12, 24, 60):
            effects = LOADINGS * [primary_moves, 1, 1] * 2.2 / math.sqrt(count)
            yield Point(
                f"{name}, {'the SEM holds' if primary_moves else 'secondary alone'}",
                population(effects, LOADINGS, kinds=kinds, **CLUSTERS),
                count,
            )


def estimators(point: Point, count: int, seed: int) -> None:
    """Each estimator's coverage, and then how often the fit test rejects the true SEM."""
    settings, covered = (
        replace(point.settings, estimators=ESTIMATORS, draws=DRAWS, options=(SuperLearnerOptions(repeats=REPEATS),)),
        [],
    )
    for number, data_sets in enumerate(point.trials(count, seed)):
        rows = {
            row.estimator: row for row in estimate_effects(data_sets, settings, np.random.SeedSequence([seed, number]))
        }
        covers = [
            row.interval is not None and row.conf_low <= point.truth <= row.conf_high
            for row in map(rows.get, ESTIMATORS)
        ]
        fitted = FittedTrial(data_sets, settings)
        test = fitted.design.fit_test(fitted.first.joint, fitted.first.sample)
        covered.append([*covers, test is not None and test.p_value < 0.05])
    print_row(point.name, point.n, len(covered), *(f"{rate:.1f}" for rate in 100 * np.mean(covered, axis=0)))


def interaction_p_value(trial: Trial, level: np.ndarray, point: Point) -> float:
    settings = replace(point.settings, estimators=("saturated",))
    parts = {f"g={code}": trial.rows(level == code) for code in np.unique(level)}
    fitted = {name: None if why_not_fitted(part) else FittedTrial([part], settings) for name, part in parts.items()}
    rows = [row for name, each in fitted.items() if each for row in estimate_rows(each, name)]
    [test] = interactions("g", fitted, [rows[0].model_copy(update={"subgroup": "all"}), *rows])
    return math.nan if test.p_value is None else test.p_value


def interaction_level(count: int, only: str, seed: int) -> None:
    """The effect is the same in every subgroup."""
    effects, time = (0.25, 0.35, 0.3), {"type": "time_to_event", "median_control": 12}
    points = [
        Point("Continuous", population(effects)),
        Point("Binary", population(effects, kinds=[binary(0.3)])),
        Point("Ordinal", population(effects, kinds=[{"type": "ordinal", "probabilities": [0.3, 0.3, 0.25, 0.15]}])),
        Point("Time to an event", population(effects, kinds=[time], follow_up=12)),
        Point("Continuous, in 12 clusters", population(effects, **CLUSTERS | {"icc": 0.2}), 12),
    ]
    for point in (point for point in points if only in point.name):
        cells = []
        for shares in ([0.5, 0.5], [0.4, 0.3, 0.2, 0.1]):
            rng = np.random.default_rng(seed)
            trials = (trial.primary_alone() for (trial,) in point.trials(count, seed))
            p = np.array([interaction_p_value(t, rng.choice(len(shares), t.n, p=shares), point) for t in trials])
            cells.append(f"{100 * np.mean(p < 0.05):.1f}" + f" ({np.isnan(p).sum()} untested)" * int(np.isnan(p).any()))
        print_row(point.name, count, *cells)


def main(study: str, count: int, only: str, seed: int) -> None:
    if study == "interactions":
        return interaction_level(count, only, seed)
    points = [*clustered(True), *(clustered(False) if study == "coverage" else ())]
    for point in (point for point in points if only in f"{point.name}, {point.n}"):
        if study == "estimators":
            estimators(point, count, seed)
        else:
            compare(point, point.truth, count, seed)
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["coverage", "estimators", "interactions"])
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--only", default="", help="points whose name holds this text")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(1):
        main(options.study, options.trials, options.only, options.seed)
