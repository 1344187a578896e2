"""How far the bootstrap's shortcuts move its draws from exact refits, for the first complete data set of each spec.

Usage: python benchmarks/shortcuts.py [SPEC...] [--draws N]

A SPEC is a file or a look-alike's name; the default is every look-alike.
An exact refit follows every start on the rows, integrates and
converges as the trial's own fit does, always fits the saturated model, and sums every prediction by itself. Errors are
in bootstrap standard errors. A maximum is missed if the exact refit's log-likelihood is higher by 0.01.
"""

import argparse
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import look_alikes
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
MISSED = 0.01
WITHOUT_SHORTCUTS = {
    "jointfx.models.layout.COSTLY_ROWS": np.inf,
    "jointfx.models.regression.FEW_PROFILES": np.inf,
    "jointfx.models.layout.FOLD": EXACT,
    "jointfx.models.sem.FOLD": EXACT,
    "jointfx.models.sem.Sem.is_sparse": property(lambda sem: True),
    "jointfx.models.sem.Sem._may_hide_a_maximum": lambda sem, fits: np.ones(len(fits.parameters), bool),
    "jointfx.models.saturated.DRAW_TOLERANCE": EXACT,
    "jointfx.models.saturated.HEIGHT_TOLERANCE": EXACT,
    "jointfx.estimators.averages.information_criteria.NO_WEIGHT": np.inf,
}


@contextmanager
def no_shortcuts() -> Iterator[None]:
    with ExitStack() as patches:
        for name, value in WITHOUT_SHORTCUTS.items():
            patches.enter_context(patch(name, value))
        yield


def draws(models: TrialModels, resamples: Resamples, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draws) estimates, and the SEM's log-likelihoods."""
    fits = models.fit_draws(resamples.weights, tolerance)
    estimates = [ESTIMATORS[row].on_draws(models, fits, resamples, row).values[models.estimands[0]] for row in ROWS]
    return np.array(estimates), fits.sems[0].log_likelihood


def comparison(models: TrialModels, count: int) -> list[str]:
    """The cells of one line of the table."""
    resamples = models.trial.design.draws(models.trial.arm, Stream(np.random.SeedSequence(1), range(count)), 10)
    quick, heights = draws(models, resamples, RESAMPLED)
    with no_shortcuts():
        exact, exact_heights = draws(models, resamples, EXACT)
    kept = np.isfinite(quick + exact).all(axis=0)
    failed = f"{np.isnan(quick).any(axis=0).sum()}, {np.isnan(exact).any(axis=0).sum()}"
    if not kept.any():
        return [*[""] * (len(ROWS) + 2), failed]
    quick, exact = (each[:, kept] / exact[:, kept].std(axis=1, keepdims=True) for each in (quick, exact))
    errors = np.sqrt(np.mean((quick - exact) ** 2, axis=1))
    limits = np.quantile(quick, [0.025, 0.975], axis=1) - np.quantile(exact, [0.025, 0.975], axis=1)
    figures = (f"{each:.4f}" for each in (*errors, np.abs(limits).max()))
    return [*figures, str(np.sum(exact_heights > heights + MISSED)), failed]


def models_of(path: Path) -> TrialModels:
    study, spec = read_study(load_analysis(path, (), None), None)
    cohort = study.cohorts[0].in_standard_order()
    seed = np.random.SeedSequence(1)
    trial = (cohort.provided or draw_imputations(cohort.trial, 2, seed).completed())[0]
    return TrialModels(trial, settings_of(spec, study))


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("specs", nargs="*")
    parser.add_argument("--draws", type=int, default=300)
    options = parser.parse_args()
    heads = ["Trial", *(f"RMS, {row}" for row in ROWS), "Worst interval limit", "Missed maxima", "Failed: quick, exact"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for path in look_alikes.specs(options.specs, folder):
        with threadpool_limits(1):
            print(f"| {path.stem} | {' | '.join(comparison(models_of(path), options.draws))} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
