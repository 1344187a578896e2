"""Coverage of `regression`, and of every row that keeps its coverage for a count, in synthetic trials.

Usage: python scripts/planned.py [--trials N] [--only REGEX] [--seed N] [--jobs N]

No generator is the model that is fitted. Each has no effect, or one whose size is known without the model.
"""

import argparse
import re
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator as Rng

import jointfx
from jointfx.execution.workers import limit_blas

VISITS = ["v1", "v2", "v3", "v4"]
REPEATED = {"primary": {"column": "v4", "type": "continuous", "visits": VISITS}, "missing": "complete_case"}
COUNT = {"primary": {"column": "events", "type": "count", "exposure": "years"}}
BORROWING = {"secondary": [{"column": name, "type": "continuous"} for name in ("s1", "s2")]}
TIME = {"primary": {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}}}
ADJUSTED, CLUSTERED = {"covariates": ["x"]}, {"cluster": "cluster"}


class Case(NamedTuple):
    draw: Callable[[Rng], pd.DataFrame]
    spec: dict[str, Any]
    truth: float
    estimators: tuple[str, ...] = ("regression",)


def people(rng: Rng, control: int, treated: int, cluster_size: int = 0) -> pd.DataFrame:
    """With clusters, the numbers are theirs, their sizes vary threefold, and they share a tenth of `error`."""
    arm = np.repeat([0, 1], [control, treated])
    sizes = rng.integers(cluster_size // 2, 3 * cluster_size // 2 + 1, len(arm)) if cluster_size else 1
    cluster, share = np.arange(len(arm)).repeat(sizes), 0.1 * bool(cluster_size)
    x, own = rng.normal(size=(2, len(cluster)))
    error = np.sqrt(share) * rng.normal(size=len(arm))[cluster] + np.sqrt(1 - share) * own
    return pd.DataFrame({"arm": arm[cluster], "cluster": cluster, "x": x, "error": error})


def repeated(rng: Rng, *sizes: int, skewed: bool = False, spread: float = 1.0) -> pd.DataFrame:
    """An effect that grows to 0.5. At each visit, 11% drop out, more of those who were doing badly: 30% in all."""
    trial = people(rng, *sizes)
    noise = rng.exponential(size=(4, len(trial))) - 1 if skewed else rng.standard_t(8, (4, len(trial)))
    state, present = trial.error.to_numpy(), np.ones(len(trial), bool)
    for number, visit in enumerate(VISITS):
        state = 0.8 * state + 0.6 * noise[number]
        values = (
            0.5 * trial.x + 0.2 * trial.x**2 + state * np.where(trial.arm, spread, 1) + trial.arm * (number + 1) / 8
        )
        trial[visit] = values.where(present)
        present &= rng.random(len(trial)) > 0.225 * values.rank(pct=True).to_numpy()
    return trial


def counts(rng: Rng, *sizes: int, rate: float = 1.5, ratio: float = 0.7, zeros: float = 0.0, lost: float = 0.0):
    """Poisson given a lognormal frailty, so that the dispersion is about 1.2. The secondary endpoints follow that."""
    trial = people(rng, *sizes)
    frailty = np.exp(0.8 * trial.error + 0.4 * trial.x - 0.4) * (rng.random(len(trial)) >= zeros) / (1 - zeros)
    trial["years"] = np.minimum(rng.exponential(3, len(trial)) + 0.05, 1)
    trial["events"] = rng.poisson(rate * ratio**trial.arm * frailty * trial.years)
    trial["yearly"] = rng.poisson(rate * ratio**trial.arm * frailty)
    for name in ("s1", "s2"):
        trial[name] = trial.error - 0.4 * trial.arm + 0.6 * rng.normal(size=len(trial))
    trial.loc[rng.random(len(trial)) < lost * 2 * trial.x.rank(pct=True), ["events", "yearly"]] = np.nan
    return trial


def no_effect(rng: Rng, *sizes: int, risk: float = 0.3, lost: float = 0.1) -> pd.DataFrame:
    """One curved, heavy-tailed latent variable, seen as an event, a grade and a censored time."""
    trial = people(rng, *sizes)
    latent = trial.error + 0.5 * trial.x + 0.3 * trial.x**2 + 0.3 * rng.standard_t(4, len(trial))
    known = rng.random(len(trial)) > lost * 2 * trial.x.rank(pct=True)
    trial["y"] = (latent > 0.3 + 1.3 * np.quantile(rng.normal(size=999), 1 - risk)).astype(float).where(known)
    trial["grade"] = pd.Series(np.digitize(latent, [-1, 0, 0.6, 2])).where(known)
    trial["score"], end = latent.where(known), rng.uniform(0, 3 * risk, len(trial))
    trial["time"], trial["event"] = np.minimum(np.exp(-latent), end).round(2), 1 * (np.exp(-latent) < end)
    trial["site"] = np.digitize(trial.x, [-1, 0, 1])
    return trial


def of(column: str, kind: str) -> dict[str, Any]:
    return {"primary": {"column": column, "type": kind}, "missing": "complete_case"}


BOTH, ALL = ("saturated", "regression"), ("saturated", "regression", "guarded")
YEARLY = {"primary": {"column": "yearly", "type": "count"}, "missing": {"imputations": 10}}
CASES = {
    "MMRM, 30 and 30": Case(lambda r: repeated(r, 30, 30), REPEATED | ADJUSTED, 0.5),
    "MMRM, 20 and 40, skewed": Case(lambda r: repeated(r, 20, 40, skewed=True), REPEATED | ADJUSTED, 0.5),
    "MMRM, 40 and 20, whose SD is 1.5 times": Case(lambda r: repeated(r, 40, 20, spread=1.5), REPEATED | ADJUSTED, 0.5),
    "MMRM, 10 and 10 clusters": Case(lambda r: repeated(r, 10, 10, 10), REPEATED | ADJUSTED | CLUSTERED, 0.5),
    "ANCOVA, 20 and 40": Case(lambda r: no_effect(r, 20, 40), of("score", "continuous") | ADJUSTED, 0),
    "Logistic, 50 and 100, risk 10%": Case(lambda r: no_effect(r, 50, 100, risk=0.1), of("y", "binary") | ADJUSTED, 1),
    "Logistic, 8 and 12 clusters": Case(lambda r: no_effect(r, 8, 12, 20), of("y", "binary") | ADJUSTED | CLUSTERED, 1),
    "Proportional odds, 20 and 40": Case(lambda r: no_effect(r, 20, 40), of("grade", "ordinal") | ADJUSTED, 1),
    "Proportional odds, 8 and 12 clusters": Case(
        lambda r: no_effect(r, 8, 12, 20), of("grade", "ordinal") | ADJUSTED | CLUSTERED, 1
    ),
    "Cox, 40 and 80, four strata": Case(lambda r: no_effect(r, 40, 80), TIME | ADJUSTED | {"strata": "site"}, 1),
    "Cox, 8 and 12 clusters": Case(lambda r: no_effect(r, 8, 12, 20), TIME | ADJUSTED | CLUSTERED, 1),
    "Count, 50 and 50": Case(lambda r: counts(r, 50, 50), COUNT | BORROWING, 0.7, ALL),
    "Count, 33 and 67, adjusted": Case(lambda r: counts(r, 33, 67), COUNT | BORROWING | ADJUSTED, 0.7, ALL),
    "Count, 33 and 67, 40% never at risk": Case(lambda r: counts(r, 33, 67, zeros=0.4), COUNT | BORROWING, 0.7, ALL),
    "Count, 33 and 67, 8 and 11 events": Case(lambda r: counts(r, 33, 67, rate=0.28), COUNT | BORROWING, 0.7, ALL),
    "Count, 33 and 67, rate difference": Case(
        lambda r: counts(r, 33, 67, ratio=1), COUNT | BORROWING | {"estimands": "rate_difference"}, 0, ALL[::2]
    ),
    "Count, 33 and 67, 20% imputed": Case(lambda r: counts(r, 33, 67, lost=0.2), YEARLY | ADJUSTED, 0.7, BOTH),
    "Count, 8 and 12 clusters": Case(lambda r: counts(r, 8, 12, 20), COUNT | CLUSTERED, 0.7, BOTH),
}


def limits(name: str, seed: int, number: int) -> np.ndarray:
    """For each estimator its limits, NaN if it has none or the trial is refused, and whether it was called narrow."""
    case = CASES[name]
    warnings.simplefilter("ignore", jointfx.JointfxWarning)
    spec = {"treatment": "arm", "estimators": list(case.estimators), "seed": number} | case.spec
    try:
        results = jointfx.analyze(spec, case.draw(np.random.default_rng([seed, number])), jobs=1).to_dict()
    except jointfx.InputError:
        return np.array([(np.nan, np.nan, 0)] * len(case.estimators))
    rows = {row["estimator"]: row for row in results["estimates"]}
    is_warned = any(each["code"] == "regression_too_narrow" for each in results["warnings"])
    return np.array([(rows[name]["conf_low"], rows[name]["conf_high"], is_warned) for name in case.estimators], float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    print(f"| Coverage, % | {' | '.join(f'`{name}`' for name in ALL)} | Warned, % |\n{'|---' * (2 + len(ALL))}|")
    with ProcessPoolExecutor(given.jobs, initializer=limit_blas) as pool:
        for name, case in CASES.items():
            if not re.search(given.only, name):
                continue
            found = np.array([*pool.map(partial(limits, name, given.seed), range(given.trials), chunksize=50)])
            covered = ((found[..., 0] <= case.truth) & (case.truth <= found[..., 1])).mean(axis=0)
            absent = np.isnan(found).any(axis=2).mean(axis=0)
            cells = {
                estimator: f"{100 * share:.1f}" + f" (no interval in {100 * none:.1f})" * bool(none)
                for estimator, share, none in zip(case.estimators, covered, absent, strict=True)
            }
            print(
                f"| {name} | {' | '.join(cells.get(each, '') for each in ALL)} | {100 * found[:, 0, 2].mean():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
