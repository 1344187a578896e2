"""The simulations of the guarded estimator in docs/evidence.md. All data are synthetic.

Usage: python scripts/guarded.py {performance,power,grids,small,hard,search,responder,scores}
    [--model {sem,surrogate}] [--trials N] [--only TEXT] [--seed N]
"""

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.settings import Settings
from jointfx.core.trial import Trial, Variable
from jointfx.estimators.effects import estimate_rows
from jointfx.estimators.guarded.borrowing import GuardedOptions
from jointfx.estimators.guarded.tilted_test import ErrorSplit
from jointfx.imputation import impute
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.saturated_tests import saturated_test
from jointfx.io.estimability import why_not_fitted
from jointfx.simulation.population import Population
from jointfx.simulation.scenarios import build_population
from jointfx.spec.load import load_spec
from jointfx.spec.scenario import Scenario
from jointfx.spec.simulation import SimulationSpec

PAPER = Path(__file__).parents[1] / "configs" / "paper"
SPLIT = ErrorSplit(0.05, 0.045)
IMPUTATIONS = 5
LOADINGS, EFFECTS = (0.5, 0.7, 0.6), (0.25, 0.35, 0.30)  # scenario A of the paper
Change = Callable[[Trial, np.random.Generator], Trial]


@dataclass(frozen=True)
class Point:
    name: str
    population: Population
    n: int = 250
    allocation: float = 0.5
    estimand: str | None = None
    change: Change | None = None  # of each trial; it leaves the true effect as it is
    is_slow: bool = False  # over 0.1 s for an analysis with the SEM, so a fifth of the trials
    model: str = "sem"

    @property
    def settings(self) -> Settings:
        estimand = self.estimand or estimands_for(self.population.margins[0].variable.family)[0]
        options = (GuardedOptions(model=self.model),)
        return Settings((estimand,), ("saturated", "guarded"), options=options, fits_sems=self.model == "sem")

    @property
    def truth(self) -> float:
        return self.population.margins[0].contrast(ESTIMANDS[self.settings.estimands[0]])

    def trials(self, count: int, seed: int) -> Iterator[tuple[Trial, ...]]:
        """The complete data sets of each trial that `analyze` would take."""
        treated = round(self.n * self.allocation)
        rng = np.random.default_rng([seed, *self.name.encode()])
        for _ in range(count):
            trial = self.population.draw_trial(self.n - treated, treated, rng)
            trial = self.change(trial, rng) if self.change else trial
            if any(endpoint.levels for endpoint in trial.endpoints) and why_not_fitted(trial):
                continue
            is_complete = trial.complete_rows.all()
            yield (trial,) if is_complete else impute(trial, IMPUTATIONS, np.random.SeedSequence(rng.integers(2**32)))


def finds(point: Point, effect: float, count: int, seed: int) -> np.ndarray:
    """(trials, 2): whether the saturated and the guarded interval leave `effect` out.

    The guarded interval holds the saturated 91% one and lies in the 99% one, so elsewhere it need not be computed.
    """
    settings, found = point.settings, []
    estimand = ESTIMANDS[settings.estimands[0]]
    for data_sets in point.trials(count, seed):
        if welch_statistic(data_sets, effect) < SPLIT.nearest:
            found.append([False, False])
            continue
        alone = [each.primary_alone() for each in data_sets]
        test = saturated_test(FittedTrial(alone, settings), estimand)
        z = abs(test.z(effect)) if test.exists else math.inf  # no interval covers nothing
        if SPLIT.nearest - 0.01 < z < SPLIT.farthest + 0.01:
            rows = estimate_rows(FittedTrial(data_sets, settings))
            found.append([not row.conf_low <= estimand.natural(effect) <= row.conf_high for row in rows])
        else:
            found.append([z > SPLIT.farthest] * 2)
    return np.array(found, float)


def welch_statistic(data_sets: tuple[Trial, ...], effect: float) -> float:
    """A quick bound on the saturated test's normal deviate, where that test is Welch's."""
    trial = data_sets[0]
    if (
        len(data_sets) > 1
        or trial.covariates
        or not trial.design.has_independent_rows
        or trial.endpoints[0].family.is_latent
    ):
        return math.inf
    control, treated = (trial.outcomes[trial.arm == arm, 0] for arm in (0, 1))
    variance = sum(values.var(ddof=1) / len(values) for values in (control, treated))
    return abs(treated.mean() - control.mean() - effect) / math.sqrt(variance)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def compare(point: Point, effect: float, count: int, seed: int) -> float:
    """Prints how often each interval leaves `effect` out, and returns the guarded one's excess, in points."""
    found = 100 * finds(point, effect, count // 5 if point.is_slow and point.model == "sem" else count, seed)
    excess = found[:, 1] - found[:, 0]
    error = excess.std() / math.sqrt(len(excess))
    print_row(
        point.name,
        point.n,
        len(found),
        *(f"{rate:.1f}" for rate in found.mean(axis=0)),
        f"{excess.mean():+.2f} ({error:.2f})",
    )
    return excess.mean()


def population(
    effects: Any = EFFECTS, loadings: Any = LOADINGS, correlation: Any = None, kinds: Any = (), **more: Any
) -> Population:
    """`kinds` adds keys to the first endpoints, which are otherwise normal."""
    keys = [*kinds, *[{}] * len(effects)]
    primary, *secondary = ({"type": "continuous", "effect": e} | own for e, own in zip(effects, keys, strict=False))
    structure = (
        {"loadings": list(loadings)} if correlation is None else {"correlation": np.asarray(correlation).tolist()}
    )
    return build_population(
        Scenario.model_validate({"primary": primary, "secondary": secondary, **structure, **more}), {}
    )


def b1(s: float) -> np.ndarray:
    return np.array([[1, 0.35 * s, 0.3 * s], [0.35 * s, 1, 0.42], [0.3 * s, 0.42, 1]])


def binary(risk: float) -> dict[str, Any]:
    return {"type": "binary", "risk_control": risk}


def landmarks(n: int) -> list[Point]:
    """With the effects scaled to keep the power that they have at n = 250."""
    effects = np.array(EFFECTS) * math.sqrt(250 / n)
    return [
        Point("A, the SEM holds", population(effects), n),
        Point("B1, s = 0", population(effects, correlation=b1(0)), n),
        Point("B1 null, s = 0.5", population(effects * [0, 1, 1], correlation=b1(0.5)), n),
        Point("B1 null, s = 1", population(effects * [0, 1, 1], correlation=b1(1)), n),
        Point("A, secondary effects reversed", population(effects * [1, -1, -1]), n),
    ]


def grids() -> Iterator[Point]:
    for name in ("a", "b1", "b2", "c"):
        for scenario in load_spec(PAPER / f"{name}.yaml", SimulationSpec).spec.scenarios:
            yield from (
                Point(scenario.title(values), build_population(scenario, values)) for values in scenario.points()
            )


def small() -> Iterator[Point]:
    for n in (40, 60, 99):
        yield from landmarks(n)
        secondary = np.array(EFFECTS[1:]) * math.sqrt(250 / n)
        yield Point("Binary, risk 30%, null", population([0, *secondary], (0.72, 0.7, 0.6), kinds=[binary(0.3)]), n)


def wider_treated_arm(trial: Trial, rng: np.random.Generator) -> Trial:
    """For a primary endpoint with no effect."""
    return replace(trial, outcomes=trial.outcomes * np.where(trial.arm[:, None], [2.0, 1.0, 1.0], 1.0))


def with_covariates(trial: Trial, rng: np.random.Generator) -> Trial:
    """A baseline value that moves the continuous endpoints, and five sites that move nothing."""
    baseline, site = rng.standard_normal(trial.n), rng.integers(5, size=trial.n)
    outcomes = trial.outcomes + np.outer(baseline, [0.8 * (not endpoint.levels) for endpoint in trial.endpoints])
    covariates = Variable("baseline", "continuous"), Variable("site", "categorical", tuple("abcde"))
    return Trial.of(trial.arm, outcomes, trial.endpoints, np.column_stack([baseline, site]), covariates)


def hard() -> Iterator[Point]:
    """Treatment moves the secondary endpoints and, unless it says so, not the primary one."""
    up, down, strong = (0, 0.6, 0.5), (0, -0.6, -0.5), (0.72, 0.7, 0.6)
    skewed, heavy = [{"skewness": 2}] * 3, [{"t_df": 3}] * 3
    ordinal = {"type": "ordinal", "probabilities": [0.3, 0.3, 0.25, 0.15]}
    missing = {"share": 0.25, "depends_on": "secondary_1", "odds_ratio": 2}
    yield Point("Skewness 2", population(up, kinds=skewed), 60)
    yield Point("Student's t, 3 df", population(up, kinds=heavy), 60)
    yield Point("Arms 1 to 2", population(up), 60, 2 / 3)
    yield Point("Arms 2 to 1, SDs 1 to 2", population(up), 60, 1 / 3, change=wider_treated_arm)
    for way, effects in (("up", up), ("down", down)):
        yield Point(f"Skewness 2, arms 1 to 2, secondary {way}", population(effects, kinds=skewed), 60, 2 / 3)
        yield Point(
            f"Skewness 2, SDs 1 to 2, secondary {way}", population(effects, kinds=skewed), 60, change=wider_treated_arm
        )
        yield Point(
            f"Risk 10%, arms 1 to 2, secondary {way}", population(effects, strong, kinds=[binary(0.1)]), 99, 2 / 3
        )
    yield Point("Risk 7%", population(up, strong, kinds=[binary(0.07)]), 99)
    rare = population((0.44, 0.8, 0.8), (0.5, 0.9, 0.9), kinds=[binary(0.07)])
    yield Point("Risks 7% and 15%", rare, 99)
    yield Point("Risks 7% and 15%, risk ratio", rare, 99, estimand="risk_ratio")
    yield Point("Ordinal primary", population(up, kinds=[ordinal]), 60)
    yield Point("Ordinal primary, binary secondary", population(up, kinds=[ordinal, binary(0.4)]), 99, is_slow=True)
    yield Point("Covariates", population(up), 60, change=with_covariates)
    yield Point("Covariates, binary primary", population(up, strong, kinds=[binary(0.3)]), 99, change=with_covariates)
    yield Point("25% missing at random", population(up, missingness=[missing]), 99, is_slow=True)
    yield Point(
        "25% missing, binary primary",
        population(up, strong, kinds=[binary(0.3)], missingness=[missing]),
        99,
        is_slow=True,
    )
    yield Point("Six endpoints", population((0, *[0.5] * 5), [0.6] * 6), 60)
    yield Point("Boundary: the factor is the primary endpoint", population((0.5, 0.35, 0.3), (0.999, 0.7, 0.6)), 60)
    yield Point("Boundary: the factor is a secondary endpoint", population(up, (0.5, 0.999, 0.6)), 60)
    yield Point("Boundary: no correlation", population(up, (0, 0, 0)), 60)


def responder(risk: float, effect: float = 0.0, score: Any = None, **more: Any) -> Population:
    """The highest scores respond."""
    primary = {"type": "binary", "score": "score", "risk_control": risk}
    secondary = {"name": "score", "type": "continuous", "effect": effect} | (score or {})
    return build_population(Scenario.model_validate({"primary": primary, "secondary": secondary, **more}), {})


def rescored(change: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]) -> Change:
    """Gives each participant another score on the same side of the cut, from the score, the response and the arm."""

    def changed(trial: Trial, rng: np.random.Generator) -> Trial:
        responds, scores = trial.outcomes.T
        return replace(trial, outcomes=np.column_stack([responds, change(scores, responds, trial.arm)]))

    return changed


def responders() -> Iterator[Point]:
    """Where the score shifts, it does so by as much as gives the saturated test about half its power."""
    one_side = rescored(lambda score, responds, arm: score - 0.5 * arm * (1 - responds))
    for n, risk in product((60, 250), (0.2, 0.5)):
        shift = {0.2: 5.3, 0.5: 5.0}[risk] / math.sqrt(n)
        yield Point(f"Risk {risk:.0%}, the score shifts", responder(risk, shift), n)
        yield Point(f"Risk {risk:.0%}, no effect", responder(risk), n)
        yield Point(f"Risk {risk:.0%}, only non-responders move", responder(risk), n, change=one_side)


def scores() -> Iterator[Point]:
    """Awkward scores. Unless they shift, treatment moves them on one side of the cut or both, and leaves the risk."""
    skewed = rescored(lambda score, responds, arm: np.exp(score + 0.5 * arm * responds))
    bounded = rescored(lambda score, responds, arm: np.round(5 + 3 * (score + 0.5 * arm * responds)).clip(0, 10))
    zeros = rescored(lambda score, responds, arm: responds * np.exp(score + 0.5 * arm))
    cut = ndtri(0.7)
    wider = rescored(lambda score, responds, arm: cut + (score - cut) * (1 + arm))
    dropout = {"missingness": [{"share": 0.25, "arm": "treated"}]}
    yield Point("Lognormal, arms 1 to 2", responder(0.3), 60, 2 / 3, change=skewed)
    yield Point("Skewness 2, shifted, arms 2 to 1", responder(0.2, 0.5, {"skewness": 2}), 99, 1 / 3)
    yield Point("Whole numbers from 0 to 10", responder(0.43), 60, change=bounded)
    yield Point("80% zero, arms 1 to 2", responder(0.2), 99, 2 / 3, change=zeros)
    yield Point("80% zero, risk ratio, arms 2 to 1", responder(0.2), 99, 1 / 3, "risk_ratio", zeros)
    yield Point("80% zero, 25% of the treated missing", responder(0.2, **dropout), 99, change=zeros)
    yield Point("Twice the spread, arms 1 to 2", responder(0.3), 60, 2 / 3, change=wider)
    yield Point("Twice the spread, arms 2 to 1", responder(0.3), 60, 1 / 3, change=wider)
    yield Point("Risk 7%, shifted, odds ratio", responder(0.07, 0.5), 99, estimand="odds_ratio")
    yield Point("Shifted, 12 clusters of 10", responder(0.3, 0.4, cluster_size=10, cluster_size_cv=0.5, icc=0.1), 12)
    ten, loadings = (0, *[0.5] * 10), [0.6] * 11
    yield Point("Ten secondary endpoints", population(ten, loadings), 60)
    yield Point("Ten, binary primary, arms 1 to 2", population(ten, loadings, kinds=[binary(0.3)]), 60, 2 / 3)
    yield Point("Two that correlate 0.998", population((0, 0.5, 0.55), (0.7, 0.999, 0.999)), 60)


def random_point(number: int) -> Point:
    rng = np.random.default_rng([7, number])
    size, n = rng.choice([3, 3, 4]), int(rng.choice([40, 60, 99, 250]))
    covariance = np.cov(rng.standard_normal((size, size + 3)) + rng.uniform(0, 1.5) * rng.standard_normal(size + 3))
    correlation = (covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))).round(6)
    effects = rng.normal(scale=rng.choice([2, 6]) / math.sqrt(n), size=size).round(3)
    kinds = [binary(0.3)] if rng.random() < 0.3 else []
    return Point(
        f"Random {number}{', binary' * len(kinds)}", population(effects, correlation=correlation, kinds=kinds), n
    )


def search(count: int, seed: int, candidates: int = 80, confirmed: int = 4) -> None:
    """Screens with a tenth of the trials, and tries the worst again on fresh ones."""
    points = [random_point(number) for number in range(candidates)]
    excesses = [compare(point, point.truth, count // 10, seed) for point in points]
    print(f"\nMean excess {np.mean(excesses):+.2f}. The worst, on fresh trials:\n")
    for place in np.argsort(excesses)[::-1][:confirmed]:
        compare(points[place], points[place].truth, count, seed + 1)


def performance(point: Point, count: int, seed: int) -> None:
    trials = [estimate_rows(FittedTrial(data_sets, point.settings)) for data_sets in point.trials(count, seed)]
    estimate, low, high = np.transpose(
        [[(row.estimate, row.conf_low, row.conf_high) for row in rows] for rows in trials]
    )
    rates = [((low <= point.truth) & (point.truth <= high)).mean(axis=1), ((low > 0) | (high < 0)).mean(axis=1)]
    sizes = [(high - low).mean(axis=1), np.sqrt(((estimate - point.truth) ** 2).mean(axis=1))]
    print_row(point.name, *(f"{a:.3f} / {b:.3f}" for a, b in rates), *(f"{b / a:.2f}" for a, b in sizes))


def main(study: str, model: str, count: int, only: str, seed: int) -> None:
    if study == "search":
        return search(count, seed)
    powered = (point for point in chain(grids(), hard()) if point.name in ("C, s = 1", "Risks 7% and 15%"))
    of_sem = {"performance": landmarks(250), "power": powered, "grids": grids(), "small": small(), "hard": hard()}
    points = (of_sem | {"responder": responders(), "scores": scores()})[study]
    model = model if study in of_sem else "surrogate"
    for point in (replace(point, model=model) for point in points if only in point.name):
        if study == "performance":
            performance(point, count, seed)
        else:
            compare(point, 0.0 if study in ("power", "responder") else point.truth, count, seed)
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "study", choices=["performance", "power", "grids", "small", "hard", "search", "responder", "scores"]
    )
    parser.add_argument("--model", choices=["sem", "surrogate"], default="sem")
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--only", default="", help="points whose name holds this text")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(1):
        main(options.study, options.model, options.trials, options.only, options.seed)
