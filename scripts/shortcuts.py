"""How far the bootstrap's shortcuts move its draws from exact refits, for the first complete data set of each spec.

Usage: python scripts/shortcuts.py SPEC... [--draws N]

The exact refits take every row in every step, sum every prediction by itself, and converge as the trial's own fit does.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from jointfx.estimators import ESTIMATORS
from jointfx.execution.work import Stream
from jointfx.imputation import draw_imputations
from jointfx.io.read import load_analysis, read_study
from jointfx.models.layout import EXACT, RESAMPLED
from jointfx.models.sample import Resamples
from jointfx.models.trial_models import TrialModels
from jointfx.workflows.analyze import settings_of

ROWS = ("saturated", "sem", "bic", "super_learner")


@contextmanager
def no_shortcuts() -> Iterator[None]:
    with (
        patch("jointfx.models.layout.COSTLY_ROWS", np.inf),
        patch("jointfx.models.regression.FEW_PROFILES", np.inf),
        patch("jointfx.models.layout.FOLD", EXACT),
        patch("jointfx.models.saturated.DRAW_TOLERANCE", EXACT),
    ):
        yield


def errors(models: TrialModels, resamples: Resamples) -> dict[str, np.ndarray]:
    """By row, each draw's error in bootstrap standard errors."""

    def draws(tolerance: float) -> list[np.ndarray]:
        fits = models.fit_draws(resamples.weights, tolerance)
        return [ESTIMATORS[row].on_draws(models, fits, resamples, row).values[models.estimands[0]] for row in ROWS]

    quick = draws(RESAMPLED)
    with no_shortcuts():
        exact = draws(EXACT)
    return {row: (one - other) / other.std() for row, one, other in zip(ROWS, quick, exact, strict=True)}


def models_of(path: Path) -> TrialModels:
    study, spec = read_study(load_analysis(path, (), None), None)
    cohort = study.cohorts[0].in_standard_order()
    seed = np.random.SeedSequence(1)
    trial = draw_imputations(cohort.trial, 2, seed).completed()[0] if cohort.needs_imputing else cohort.trial
    return TrialModels(trial, settings_of(spec, study))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("specs", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=300)
    options = parser.parse_args()
    print("| Trial | Row | Mean error | Root mean square | Largest |\n|---|---|---|---|---|")
    for path in options.specs:
        models = models_of(path)
        resamples = models.trial.design.draws(
            models.trial.arm, Stream(np.random.SeedSequence(1), range(options.draws)), 10
        )
        with threadpool_limits(1):
            found = errors(models, resamples)
        for row, own in found.items():
            figures = (f"{each:.4f}" for each in (own.mean(), np.sqrt(np.mean(own**2)), np.abs(own).max()))
            print(f"| {path.stem} | {row} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
