"""`jointfx compile`: analyse a small synthetic trial of each kind, so that every kernel is compiled and kept."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jointfx.core.errors import RunError
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators import ESTIMATORS
from jointfx.estimators.averages.super_learner import SuperLearnerOptions
from jointfx.estimators.effects import estimate_effects
from jointfx.execution.workers import on_one_thread
from jointfx.models.kernels.compiled import cache_folder, stay_silent

N = 60
KINDS = {  # by the number of binary endpoints among five
    0: "continuous endpoints",
    1: "one categorical endpoint",
    3: "two to four categorical endpoints",
    5: "five or more categorical endpoints",
}


def compile_kernels() -> Iterator[str]:
    """Yields what each step is for, before taking it."""
    if cache_folder() is None:
        raise RunError("There is no private folder to keep compiled code in. Set JOINTFX_CACHE_DIR to a writable one.")
    stay_silent()
    for binary, kind in KINDS.items():
        yield kind
        _analyse(binary, "super_learner" if binary < 2 else "bic")
    for name in (name for name, estimator in ESTIMATORS.items() if estimator.has_own_kernels):
        yield name
        _analyse(1, name)


def _analyse(binary: int, estimator: str) -> None:
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=(N, 1)) + 2 * rng.normal(size=(N, 5))
    outcomes[:, :binary] = outcomes[:, :binary] > 0
    endpoints = tuple(Variable(f"y{j}", "binary" if j < binary else "continuous") for j in range(5))
    covariate = np.arange(N)[:, None] % 3, (Variable("x", "continuous"),)
    trial = Trial.of(np.arange(N) % 2, outcomes, endpoints, *covariate)
    estimand = "risk_difference" if binary else "mean_difference"
    settings = Settings(
        (estimand,),
        ("saturated", estimator),
        draws=1,
        options=(SuperLearnerOptions(repeats=1),),
    )
    # In the main thread, Ctrl-C would be lost whenever it fell in one of LLVM's calls back to Python.
    on_one_thread(partial(estimate_effects, [trial], settings, np.random.SeedSequence(0)))
