"""Synthetic trials for the tests of models and inference."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from rich.console import Console
from scipy import special

import jointfx
from jointfx.core.design import design_for
from jointfx.core.trial import Trial, Variable
from jointfx.execution.work import Stream
from jointfx.models.layout import EXACT
from jointfx.output.terminal import print_results

LEVELS = {"c": 0, "b": 2, "o": 4, "t": 0}


def endpoints_of(types):
    """One letter each: continuous, binary, ordinal or a time to an event."""
    names = {"c": "continuous", "b": "binary", "o": "ordinal", "t": "time_to_event"}
    return tuple(
        Variable(f"y{j}", names[t], tuple(map(str, range(LEVELS[t]))), horizon=1.0 if t == "t" else None)
        for j, t in enumerate(types)
    )


def factor_trial(types, n=200, seed=0, covariates=0, loadings=None, gamma=0.5, risk=0.35, direct=0.0, second=0.0):
    """One factor moved by arm. `direct` effects and loadings on a `second` factor make the SEM wrong."""
    rng = np.random.default_rng(seed)
    count = len(types)
    loadings = np.linspace(0.55, 0.75, count) if loadings is None else np.asarray(loadings)
    arm = np.arange(n) % 2
    factor = gamma * (arm - 0.5) + rng.normal(size=n)
    latent = np.outer(factor, loadings) + np.sqrt(1 - loadings**2) * rng.normal(size=(n, count))
    latent += arm[:, None] * direct + rng.normal(size=(n, 1)) * second
    values = rng.normal(size=(n, covariates))
    latent += values @ rng.normal(scale=0.4, size=(covariates, count))
    cuts = {"b": [special.ndtri(1 - risk)], "o": [-0.6, 0.2, 1.0]}
    columns = [
        np.searchsorted(cuts[t], y) if t in cuts else 3 + 2 * y if t == "c" else np.exp(-y)
        for t, y in zip(types, latent.T, strict=True)
    ]
    names = tuple(Variable(f"x{k}", "continuous") for k in range(covariates))
    limits = np.where([t == "t" for t in types], rng.uniform(0.3, 3.5, (n, 1)), np.inf)
    outcomes = np.column_stack(columns)
    return Trial.of(arm, np.minimum(outcomes, limits), endpoints_of(types), values, names, outcomes > limits)


def awkward_trial(types, seed):
    """A small trial whose factor structure may be weak, wrong or both."""
    rng = np.random.default_rng([seed, 1])
    count = len(types)
    return factor_trial(
        types,
        n=int(rng.integers(30, 120)),
        seed=seed,
        loadings=rng.uniform(-0.95, 0.95, count) * rng.choice([0.3, 1.0]),
        gamma=rng.uniform(0, 1.2),
        risk=rng.uniform(0.15, 0.5),
        direct=rng.normal(size=count) * rng.choice([0.0, 0.5]),
        second=rng.normal(size=count) * rng.choice([0.0, 0.6]),
    )


def best_of_random_starts(sem, batch, rng, tolerance=EXACT):
    """(batch,) log-likelihoods. Each of 30 starts is a fit of its own, so that no other's maximum cuts it short."""
    starts = np.zeros((30 * len(batch), 1, sem.size))
    starts[..., : sem.angles] = np.arcsin(rng.uniform(-0.97, 0.97, (len(starts), 1, sem.angles)))
    starts[..., sem.angles : sem.angles + sem.layout.thresholds] = sem.layout.marginal_thresholds()
    fits = sem.layout.fit(sem.objective(), batch.tiled(30), starts, tolerance)
    return np.fmax.reduce(fits.log_likelihood.reshape(30, -1))


def run_analysis(trial, covariates=(), extra=None, to=None, **settings):
    """`jointfx.analyze` on a Trial's arrays and any `extra` columns; the results as a dictionary."""
    frame = pd.DataFrame(trial.outcomes, columns=[endpoint.name for endpoint in trial.endpoints]).assign(arm=trial.arm)
    frame[[covariate.name for covariate in trial.covariates]] = trial.covariate_values
    primary, *secondary = ({"column": endpoint.name, "type": endpoint.type} for endpoint in trial.endpoints)
    spec = {"treatment": {"column": "arm"}, "primary": primary, "secondary": secondary}
    spec |= {"covariates": [*(covariate.name for covariate in trial.covariates), *covariates]}
    spec |= {"bootstrap": {"draws": 200}, "super_learner": {"repeats": 10}}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", UserWarning)
        result = jointfx.analyze(spec | settings, frame.assign(**extra or {}), jobs=1)
    if to:
        result.save(to)
    return result.to_dict()


def codes_of(results):
    return {warning["code"] for warning in results["warnings"]}


def rows_of(results, estimand):
    return {row["estimator"]: row for row in results["estimates"] if row["estimand"] == estimand}


def designed(trial, strata=None, labels=None):
    """The trial as if its spec had named these strata or clusters."""
    design = design_for(strata is not None, labels is not None)
    return replace(trial, design=design(0 * trial.arm if strata is None else strata, labels))


def censored_in(trial):
    return trial.companions > 0


def stream(count, seed=0):
    return Stream(np.random.SeedSequence(seed), range(count))


def explained(result):
    """What `--explain` prints of a result of the Python interface, on one line."""
    text = io.StringIO()
    print_results(result._record, Console(file=text), explain=True)
    return " ".join(text.getvalue().split())
