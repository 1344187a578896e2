"""Synthetic trials to time, and the processor time of a whole bootstrap draw on them."""

import time

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.tasks import plan_tasks
from jointfx.inference.fitted import FittedTrial

LOADINGS = np.array([0.6, 0.7, 0.6])


def synthetic_trial(binary: int, n: int, risk: float = 0.3) -> Trial:
    """Three endpoints of one factor, of which the first `binary` are cut at this risk."""
    rng = np.random.default_rng(2025)
    arm = np.arange(n) % 2
    factor = 0.5 * (arm - 0.5) + rng.normal(size=n)
    outcomes = np.outer(factor, LOADINGS) + np.sqrt(1 - LOADINGS**2) * rng.normal(size=(n, 3))
    outcomes[:, :binary] = outcomes[:, :binary] > special.ndtri(1 - risk)
    types = [("binary", ("0", "1")) if j < binary else ("continuous", ()) for j in range(3)]
    return Trial.of(arm, outcomes, tuple(Variable(f"y{j + 1}", *kind) for j, kind in enumerate(types)))


def fit(trial: Trial, draws: int) -> FittedTrial:
    estimand = "risk_difference" if trial.endpoints[0].type == "binary" else "mean_difference"
    return FittedTrial([trial], Settings((estimand,), draws=draws, options=(SuperLearnerOptions(repeats=1),)))


def seconds_per_draw(trial: Trial, draws: int) -> float:
    """On one core: all four estimators, ten folds, and the search for the global maximum."""
    with threadpool_limits(1):
        tasks = [task for task in plan_tasks(fit(trial, draws), np.random.SeedSequence(1)) if "draws" in task.label]
        tasks[0].run()  # loads the compiled code
        start = time.process_time()
        for task in tasks:
            task.run()
        return (time.process_time() - start) / draws
