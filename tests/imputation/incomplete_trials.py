"""Synthetic trials with holes in them."""

from dataclasses import replace

import numpy as np

from jointfx.core.trial import Trial, Variable
from jointfx.imputation import impute

CUTS = {"binary": [0.5], "ordinal": [-0.7, 0.2, 1.0], "categorical": [-0.5, 0.5]}


def as_type(latent, kind):
    return latent if kind == "continuous" else np.digitize(latent, CUTS[kind]).astype(float)


def variables(prefix, kinds):
    return tuple(Variable(f"{prefix}{index}", kind) for index, kind in enumerate(kinds))


def full_trial(rng, n, endpoints=("continuous",) * 3, covariates=(), auxiliaries=()):
    """Every column loads 0.8 on one factor, which treatment moves."""
    arm = np.arange(n) % 2
    factor = rng.normal(0.5 * arm)

    def table(kinds):
        return np.array([as_type(rng.normal(0.8 * factor, 0.6), kind) for kind in kinds]).reshape(len(kinds), n).T

    trial = Trial.of(arm, table(endpoints), variables("y", endpoints), table(covariates), variables("x", covariates))
    return replace(trial, auxiliary_values=table(auxiliaries), auxiliaries=variables("z", auxiliaries))


def with_holes(trial, rng, share):
    """Each value of each column is missing with the same chance."""
    tables = {name: getattr(trial, name) for name in ("outcomes", "covariate_values", "auxiliary_values")}
    return replace(trial, **{k: np.where(rng.random(v.shape) < share, np.nan, v) for k, v in tables.items()})


def without_primary(trial, rows):
    outcomes = trial.outcomes.copy()
    outcomes[rows, 0] = np.nan
    return replace(trial, outcomes=outcomes)


def imputed(trial, m=20, seed=1, shift=None):
    """(m, n, endpoints + covariates) completed values."""
    completed = impute(trial, m, np.random.SeedSequence(seed), shift)
    return np.array([np.hstack([each.outcomes, each.covariate_values]) for each in completed])
