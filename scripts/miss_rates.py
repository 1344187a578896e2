"""How often the saturated and guarded intervals miss, in synthetic trials that strain their assumptions.

Usage: python scripts/miss_rates.py [--trials N] [--warned N] [--model M] [--only REGEX] [--seed N] [--jobs N]

The table is the one in docs/evidence.md.
"""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator as Rng
from scipy.special import expit, ndtr

import jointfx
from jointfx.core.design import design_for
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.effects import estimate_rows
from jointfx.estimators.guarded.borrowing import GuardedOptions
from jointfx.estimators.guarded.tilted_test import ErrorSplit
from jointfx.execution.workers import limit_blas
from jointfx.imputation import impute
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test
from jointfx.io.estimability import why_not_fitted
from jointfx.io.resolve import before_reading
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

IMPUTATIONS = 10
ESTIMATORS = ("saturated", "guarded")
SPLIT = ErrorSplit(0.05, 0.045)
TIME = {"column": "time", "type": "time_to_event", "status": {"column": "event", "event": 1}}
BINARY = {"column": "y", "type": "binary"}
SITE = {"column": "site", "type": "categorical"}


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[Rng], pd.DataFrame]
    truth: float = 0.0
    spec: dict[str, Any] = field(default_factory=dict)
    warning: str = ""  # whose rate is given too


def arms(control: int, treated: int) -> np.ndarray:
    return np.repeat([0, 1], [control, treated])


def lose(rng: Rng, trial: pd.DataFrame, columns: list[str], chance: Any) -> pd.DataFrame:
    trial.loc[rng.random(len(trial)) < chance, columns] = np.nan
    return trial


def with_baseline(rng: Rng, arm: np.ndarray) -> pd.DataFrame:
    """No effect. The baseline value explains half of the primary endpoint's variance."""
    x, error, first, second = rng.normal(size=(4, len(arm)))
    y = 0.7 * (x + error)
    return pd.DataFrame({"arm": arm, "x": x, "y": y, "s1": y + 0.4 * first, "s2": y + 0.4 * second})


def covariate_missing_by_its_value(rng: Rng, primary_lost: float = 0.0, levels: bool = False) -> pd.DataFrame:
    """The secondary endpoints follow the baseline value in the control arm only."""
    trial = with_baseline(rng, arms(200, 200))
    for name in ("s1", "s2"):
        trial[name] = trial.x * (1 - trial.arm) + rng.normal(0, 0.4, len(trial))
    chance = expit(2 * trial.x - 1.5)
    if levels:
        trial["x"] = pd.cut(trial.x, [-np.inf, -0.5, 0.5, np.inf], labels=["low", "middle", "high"]).astype(object)
    return lose(rng, lose(rng, trial, ["x"], chance), ["y"], primary_lost)


def dropout_by_baseline(
    rng: Rng, lognormal: tuple[str, ...] = (), lost: tuple[str, ...] = ("y",), sizes: tuple[int, int] = (200, 200)
) -> pd.DataFrame:
    """30% of the treated leave, mostly those with a high baseline value, and 10% of the controls."""
    trial = with_baseline(rng, arms(*sizes))
    chance = np.where(trial.arm, expit(1.5 * trial.x - 1.2), 0.1)
    trial[list(lognormal)] = np.exp(trial[list(lognormal)])
    return lose(rng, trial, list(lost), chance)


def secondaries_missing_by_their_value(rng: Rng, primary_lost: float, steepness: float = 2.0) -> pd.DataFrame:
    """Half of the treated lack the secondary endpoints. The primary one is missing completely at random."""
    arm = arms(200, 200)
    y, s1, s2 = rng.normal(size=400) + rng.normal(0, 0.5, (3, 400))
    trial = lose(rng, pd.DataFrame({"arm": arm, "y": y, "s1": s1, "s2": s2}), ["y"], primary_lost)
    return lose(rng, trial, ["s1", "s2"], arm * expit(-steepness * s1))


def times(
    rng: Rng,
    sizes: tuple[int, int],
    hazard: float,
    follow_up: float,
    *,
    slope: float = 0.0,
    hazard_ratio: float = 1.0,
    secondary_effect: float = -0.4,
    sites: int = 1,
    leaving_by: str | None = None,
    leaving_slope: float = 1.0,
) -> pd.DataFrame:
    """Exponential times. Censoring is uniform, or faster in the treated who are high on the column `leaving_by`."""
    arm = arms(*sizes)
    x, factor, error, first, second = rng.normal(size=(5, len(arm)))
    time = -np.log(ndtr(0.7 * factor + np.sqrt(0.51) * error)) / (hazard * hazard_ratio**arm * np.exp(slope * x))
    s1, s2 = (factor + 0.7 * each + secondary_effect * arm for each in (first, second))
    trial = pd.DataFrame({"arm": arm, "x": x, "s1": s1, "s2": s2, "site": rng.integers(sites, size=len(arm))})
    end = rng.uniform(0, follow_up, len(arm))
    if leaving_by:
        rate = np.where(arm, 0.5 * np.exp(leaving_slope * trial[leaving_by]), 0.1)
        end = np.minimum(follow_up, rng.exponential(1 / rate))
    return trial.assign(time=np.minimum(time, end), event=1 * (time < end))


def in_clusters(
    rng: Rng, control: list[int], treated: list[int], icc: float, risks: tuple[float, float] | None = None
) -> pd.DataFrame:
    """The ICC is that of a normal variable, which `risks` cut into a binary endpoint."""
    cluster = np.repeat(np.arange(len(control + treated)), control + treated)
    arm = 1 * (cluster >= len(control))
    shared = rng.normal(size=cluster.max() + 1)[cluster]
    x, factor, error, first, second = rng.normal(size=(5, len(arm)))
    y = np.sqrt(icc) * shared + np.sqrt(1 - icc) * (0.7 * factor + 0.3 * x + np.sqrt(0.42) * error)
    s1, s2 = (factor + 0.7 * each + 0.3 * shared + 0.4 * arm for each in (first, second))
    trial = pd.DataFrame({"arm": arm, "cluster": cluster, "x": x, "s1": s1, "s2": s2})
    trial = trial.assign(time=np.minimum(-np.log(ndtr(y)), 1.0), event=1 * (ndtr(y) > np.exp(-1)))
    return trial.assign(y=1 * (ndtr(-y) < np.take(risks, arm)) if risks else y)


def rare_events(rng: Rng, sizes: tuple[int, int], risks: tuple[float, float], secondary_effect: float) -> pd.DataFrame:
    trial = with_baseline(rng, arms(*sizes))
    trial[["s1", "s2"]] += secondary_effect * trial[["arm"]].to_numpy()
    return trial.assign(y=1 * (ndtr(-trial.y / np.sqrt(0.98)) < np.take(risks, trial.arm)))


def balanced_within_sites(rng: Rng) -> pd.DataFrame:
    """The sites' means of the primary and the secondary endpoints run opposite ways."""
    site = np.arange(200) // 20
    level = (site - site.mean()) / site.std()
    y, s1, s2 = rng.normal(0, 0.8, 200) + rng.normal(0, 0.6, (3, 200)) + np.outer([0.2, -0.8, -0.8], level)
    return pd.DataFrame({"arm": np.arange(200) % 2, "site": site, "y": y, "s1": s1, "s2": s2})


def skewed_secondaries(rng: Rng, is_skewed: bool) -> pd.DataFrame:
    """No effect on a risk of 20%, and a large one on the secondary endpoints."""
    arm = arms(500, 500)
    y, *secondary = rng.normal(0, 0.8, 1000) + rng.normal(0, 0.6, (3, 1000))
    s1, s2 = (np.exp(each - 1.6 * arm) if is_skewed else each - 1.6 * arm for each in secondary)
    return pd.DataFrame({"arm": arm, "y": 1 * (ndtr(-y) < 0.2), "s1": s1, "s2": s2})


def loaded(rng: Rng, n: int, loading: float) -> pd.DataFrame:
    """The SEM holds, with this loading of the primary endpoint, and treatment moves the factor by 0.3."""
    arm, loadings = np.arange(n) % 2, np.array([[loading], [0.7], [0.6]])
    y, s1, s2 = loadings * (rng.normal(size=n) + 0.3 * arm) + np.sqrt(1 - loadings**2) * rng.normal(size=(3, n))
    return pd.DataFrame({"arm": arm, "y": y, "s1": s1, "s2": s2})


def missing_values() -> Iterator[Case]:
    adjusted, disagrees = {"covariates": ["x"]}, "imputation_disagrees"
    covariate, dropout = covariate_missing_by_its_value, dropout_by_baseline
    yield Case("Covariate missing by its value", covariate, 0, adjusted, "covariate_missing_by_arm")
    yield Case("The same, in levels", partial(covariate, levels=True), 0, adjusted)
    yield Case("The same, and 20% of the primary", partial(covariate, primary_lost=0.2), 0, adjusted, disagrees)
    yield Case("Dropout by baseline", dropout, 0, adjusted, disagrees)
    yield Case("Dropout, lognormal secondaries", partial(dropout, lognormal=("s1", "s2")), 0, adjusted, disagrees)
    everything = partial(dropout, lognormal=("s1", "s2"), lost=("y", "s1", "s2"), sizes=(100, 200))
    yield Case("The same, lost too, arms 1 to 2", everything, 0, adjusted, disagrees)
    yield Case("Dropout, lognormal baseline", partial(dropout, lognormal=("x",)), 0, adjusted, disagrees)
    yield Case("Dropout, all lognormal", partial(dropout, lognormal=("x", "y", "s1", "s2")), 0, adjusted, disagrees)
    secondaries = secondaries_missing_by_their_value
    yield Case("Secondaries missing by their value", partial(secondaries, primary_lost=0.0))
    yield Case("The same, and 30% of the primary", partial(secondaries, primary_lost=0.3), 0, {}, disagrees)
    yield Case("The same, all at random", partial(secondaries, primary_lost=0.3, steepness=0), 0, {}, disagrees)


def event_times() -> Iterator[Case]:
    def at(horizon: float, estimand: str, **more: Any) -> dict[str, Any]:
        return {"primary": TIME | {"horizon": horizon}, "estimands": [estimand], **more}

    plain, adjusted = {"primary": TIME}, {"primary": TIME, "covariates": ["x"]}
    with_sites = {"primary": TIME, "covariates": ["x", SITE]}
    leaving = partial(times, sizes=(200, 200), hazard=1, follow_up=3, slope=0.8)
    by_covariate, by_endpoint = "censoring_depends_on_covariates", "censoring_depends_on_endpoints"
    yield Case("Censoring by a covariate", partial(leaving, leaving_by="x"), 1, adjusted, by_covariate)
    yield Case("Censoring by arm alone", partial(leaving, leaving_by="x", leaving_slope=0), 1, adjusted, by_covariate)
    yield Case("Censoring by a secondary endpoint", partial(leaving, leaving_by="s1"), 1, plain, by_endpoint)
    sites = partial(times, hazard=1, follow_up=3, slope=0.5)
    yield Case("Hazard ratio, 12 sites, 40 and 120", partial(sites, sizes=(40, 120), sites=12), 1, with_sites)
    yield Case("Hazard ratio, 6 sites, 30 an arm", partial(sites, sizes=(30, 30), sites=6), 1, with_sites)
    risk = at(1, "risk_difference", covariates=["x", SITE])
    yield Case("Risk difference, 12 sites, 40 and 120", partial(sites, sizes=(40, 120), sites=12), 0, risk)
    mean = at(1.5, "rmst_difference", covariates=["x", SITE])
    yield Case("Restricted mean, 12 sites, 120 and 40", partial(sites, sizes=(120, 40), sites=12), 0, mean)
    small = partial(times, hazard=1, follow_up=20)
    yield Case("Hazard ratio, 15 an arm", partial(small, sizes=(15, 15)), 1, plain, by_endpoint)
    yield Case("Hazard ratio of 0.5, 10 and 30", partial(small, sizes=(10, 30), hazard_ratio=0.5), 0.5, plain)
    yield Case("Risk difference, 15 an arm", partial(small, sizes=(15, 15)), 0, at(1, "risk_difference"))
    yield Case("Restricted mean, 10 and 30", partial(small, sizes=(10, 30)), 0, at(1.5, "rmst_difference"))
    rare = partial(times, sizes=(50, 150), hazard=0.07, follow_up=3, secondary_effect=-0.6)
    yield Case("20 events, 50 and 150, secondaries down", rare, 1, plain)
    yield Case("20 events, 50 and 150, secondaries up", partial(rare, secondary_effect=0.6), 1, plain)
    yield Case("The same, risk ratio, secondaries down", rare, 1, at(2, "risk_ratio"))
    yield Case("The same, restricted mean", rare, 0, at(2, "rmst_difference"))
    late = partial(times, sizes=(100, 100), hazard=0.5, follow_up=3)
    yield Case("Risk difference, 3 an arm at risk", late, 0, at(2.7, "risk_difference"), by_endpoint)
    yield Case("Risk ratio, 3 an arm at risk", partial(late, sizes=(70, 140)), 1, at(2.7, "risk_ratio"))


def designs() -> Iterator[Case]:
    clustered = {"cluster": "cluster"}
    binary, large = clustered | {"primary": BINARY}, [150] + [10] * 11
    one_large = partial(in_clusters, control=large, treated=large, icc=0.2)
    yield Case("One large cluster an arm", one_large, 0, clustered)
    yield Case(
        "The same in one arm, adjusted", partial(one_large, control=[20] * 8), 0, clustered | {"covariates": "x"}
    )
    yield Case("One large cluster an arm, binary", partial(one_large, risks=(0.3, 0.3)), 0, binary)
    yield Case("One large cluster an arm, hazard ratio", one_large, 1, clustered | {"primary": TIME})
    less_large = partial(one_large, control=[80] + [10] * 11, treated=[80] + [10] * 11)
    yield Case("One cluster of 42% an arm", less_large, 0, clustered)
    rare = partial(in_clusters, control=[20] * 6, treated=[20] * 6, icc=0.15, risks=(0.08, 0.01))
    yield Case("Risks 8% and 1% in 12 clusters", rare, -0.07, binary)
    yield Case("The same, adjusted", rare, -0.07, binary | {"covariates": "x"})
    yield Case("The same, risk ratio", rare, 1 / 8, binary | {"estimands": "risk_ratio"})
    yield Case(
        "Risk 5% in 5 and 12 clusters",
        partial(rare, control=[20] * 5, treated=[20] * 12, risks=(0.05, 0.05)),
        0,
        binary,
    )
    yield Case("Strata that the spec omits", balanced_within_sites)
    yield Case("Strata that the spec lists", balanced_within_sites, 0, {"strata": "site", "covariates": [SITE]})


def few_events() -> Iterator[Case]:
    adjusted = {"primary": BINARY, "covariates": "x"}
    unequal = partial(rare_events, sizes=(50, 150), risks=(0.1, 0.1), secondary_effect=-0.6)
    yield Case("Adjusted risk difference, 10%, 50 and 150", unequal, 0, adjusted)
    yield Case("Adjusted odds ratio, 10%, 50 and 150", unequal, 1, adjusted | {"estimands": "odds_ratio"})
    ample = partial(unequal, sizes=(100, 300), risks=(0.15, 0.15))
    yield Case("Adjusted risk ratio, 15%, 100 and 300", ample, 1, adjusted | {"estimands": "risk_ratio"})
    yield Case(
        "Adjusted risks 8% and 1%, 100 an arm", partial(unequal, sizes=(100, 100), risks=(0.08, 0.01)), -0.07, adjusted
    )


def joint_models() -> Iterator[Case]:
    spec = {"primary": BINARY, "estimators": ["saturated", "guarded", "sem"]}
    yield Case("Lognormal secondaries", partial(skewed_secondaries, is_skewed=True), 0, spec, "skewed_endpoint")
    yield Case("Normal secondaries", partial(skewed_secondaries, is_skewed=False), 0, spec, "skewed_endpoint")
    yield Case("Loading 0, n = 100", partial(loaded, n=100, loading=0.0), 0, {}, "primary_unrelated")
    yield Case("Loading 0.5, n = 100", partial(loaded, n=100, loading=0.5), 0.15, {}, "primary_unrelated")


CASES = [*missing_values(), *event_times(), *designs(), *few_events(), *joint_models()]


def spec_of(case: Case) -> dict[str, Any]:
    spec = {
        "treatment": "arm",
        "primary": {"column": "y", "type": "continuous"},
        "secondary": [{"column": name, "type": "continuous"} for name in ("s1", "s2")],
        "estimators": ESTIMATORS,
        "missing": {"imputations": IMPUTATIONS},
        "bootstrap": 0,
    }
    return spec | case.spec


def as_trial(frame: pd.DataFrame, spec: AnalysisSpec) -> Trial:
    """What `analyze` reads from the frame, in a small part of the time."""

    def covariate(name: str, type: str | None) -> tuple[Variable, np.ndarray]:
        if type != "categorical" and frame[name].dtype == float:
            return Variable(name, "continuous"), frame[name].to_numpy()
        codes, levels = pd.factorize(frame[name])
        return Variable(name, "categorical", tuple(map(str, levels))), np.where(codes < 0, np.nan, codes)

    endpoints = [
        Variable(each.column, each.type, ("0", "1") * (each.type == "binary"), horizon=each.horizon)
        for each in spec.endpoints
    ]
    covariates = dict(covariate(each.column, each.type) for each in spec.covariates)
    values = np.column_stack([np.empty((len(frame), 0)), *covariates.values()])
    trial = Trial.of(frame.arm, frame[[each.name for each in endpoints]], tuple(endpoints), values, tuple(covariates))
    if spec.primary.status:
        trial.companions[:, 0] = frame.event == 0
    strata = frame.site.to_numpy() if spec.strata else trial.design.strata
    design = design_for(bool(spec.strata), bool(spec.cluster))
    return replace(trial, design=design(strata, frame.cluster.to_numpy() if spec.cluster else None))


def misses(place: int, model: str, seed: int, numbers: range) -> list[np.ndarray]:
    """For each trial that is not refused: whether each interval is below the truth, above it, or absent."""
    case, found = CASES[place], []
    spec = before_reading(load_spec(spec_of(case), AnalysisSpec).spec)
    settings = Settings(
        tuple(spec.estimands), ESTIMATORS, options=(GuardedOptions(model=model),), fits_sems=model == "sem"
    )
    for number in numbers:
        trial = as_trial(case.draw(np.random.default_rng([seed, number])), spec)
        if not why_not_fitted(trial):
            data_sets = impute(trial, IMPUTATIONS, np.random.SeedSequence([seed, number, 1]))
            found.append(sides(FittedTrial(data_sets, settings), case.truth))
    return found


def sides(fitted: FittedTrial, truth: float) -> np.ndarray:
    """The guarded interval holds the saturated 91% one and lies in the 99% one. Elsewhere it need not be computed."""
    estimand = ESTIMANDS[fitted.settings.estimands[0]]
    test = saturated_test(fitted, estimand)
    z = test.z(np.log(truth) if estimand.is_ratio else truth - estimand.no_effect) if test.exists else np.nan
    if not SPLIT.nearest - 0.01 < abs(z) < SPLIT.farthest + 0.01:
        return np.array([[z < -SPLIT.even, z > SPLIT.even, np.isnan(z)]] * len(ESTIMATORS))
    lows, highs = np.array([(row.conf_low, row.conf_high) for row in estimate_rows(fitted)], float).T
    return np.column_stack([highs < truth, lows > truth, np.isnan(lows + highs)])


def is_warned(place: int, seed: int, number: int) -> float:
    """NaN for a trial that is refused."""
    case = CASES[place]
    warnings.simplefilter("ignore", jointfx.JointfxWarning)
    spec = spec_of(case) | {"seed": number}
    try:
        results = jointfx.analyze(spec, case.draw(np.random.default_rng([seed, number])), jobs=1)
    except jointfx.InputError:
        return np.nan
    return any(each["code"] == case.warning for each in results.to_dict()["warnings"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--warned", type=int, default=200, help="how many trials give a warning's rate")
    parser.add_argument("--model", choices=["sem", "surrogate"], default="sem")
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    header = ["Case", "Trials", *(f"`{name}` misses, % (below, above)" for name in ESTIMATORS), "Warning, %"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    batches = [range(start, min(start + 100, given.trials)) for start in range(0, given.trials, 100)]
    with ProcessPoolExecutor(given.jobs, initializer=limit_blas) as pool:
        for place, case in enumerate(CASES):
            if not re.search(given.only, case.name):
                continue
            trials = list(chain(*pool.map(partial(misses, place, given.model, given.seed), batches)))
            cells = [
                f"{below + above:.1f} ({below:.1f}, {above:.1f})" + f"; none in {absent:.1f}" * bool(absent)
                for below, above, absent in 100 * np.mean(trials, axis=0)
            ]
            warning = ""
            if case.warning and given.warned:
                warned = list(pool.map(partial(is_warned, place, given.seed), range(given.warned), chunksize=20))
                warning = f"`{case.warning}` {100 * np.nanmean(warned):.0f}"
            print(f"| {case.name} | {len(trials):,} | {' | '.join(cells)} | {warning} |", flush=True)


if __name__ == "__main__":
    main()
