"""The simulations of times to an event in docs/evidence.md. All data are synthetic.

Usage: python scripts/survival.py [--trials N] [--only TEXT] [--seed N]
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from guarded import Point, compare
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from jointfx.simulation.population import Population
from jointfx.simulation.scenarios import build_population
from jointfx.spec.scenario import Scenario

MEDIAN, LOADINGS = 12.0, (0.6, 0.7, 0.6)


def population(primary: dict[str, float], secondary_effect: float, follow_up: float) -> Population:
    """Entry takes as long as the follow-up after it, which is also the horizon."""
    time = {"type": "time_to_event", "median_control": MEDIAN, "horizon": follow_up} | primary
    secondary = [{"type": "continuous", "effect": secondary_effect * loading} for loading in LOADINGS[1:]]
    keys = {"primary": time, "secondary": secondary, "loadings": LOADINGS, "accrual": follow_up, "follow_up": follow_up}
    return build_population(Scenario.model_validate(keys), {})


def follow_up_for(primary: dict[str, float], censored: float) -> float:
    def excess(follow_up: float) -> float:
        margin, ends = population(primary, 0, follow_up).margins[0], follow_up * np.linspace(1, 2, 200)
        return np.mean([margin.survival(ends, arm) for arm in (0, 1)]) - censored

    return optimize.brentq(excess, 0.5, 200, xtol=0.01)


def points() -> Iterator[Point]:
    """The hazard ratio gives the log-rank test about half its power, and the secondary endpoints agree with it."""
    for n in (250, 600):
        for censored in (0.3, 0.7):
            ratio = math.exp(-4 / math.sqrt(n * (1 - censored)))
            on_factor = -special.ndtri(((1 + censored) / 2) ** ratio) + special.ndtri((1 + censored) / 2)
            hazards = {
                "Proportional": {"hazard_ratio": ratio},
                "Crossing": {"hazard_ratio": 1, "shape": 1.3, "shape_treated": 0.8},
                "Secondary alone": {"hazard_ratio": 1},
            }
            for name, primary in hazards.items():
                simulated = population(primary, on_factor / LOADINGS[0], follow_up_for(primary, censored))
                yield Point(f"{name}, {censored:.0%} censored", simulated, n)


def main(count: int, only: str, seed: int) -> None:
    for point in (point for point in points() if only in f"{point.name}, {point.n}"):
        for name, share in (("hazard_ratio", 1), ("risk_difference", 0.25), ("rmst_difference", 0.25)):
            own = replace(point, name=f"{point.name}, {name}", estimand=name)
            compare(own, own.truth, round(count * share), seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--only", default="", help="points whose name holds this text")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(1):
        main(options.trials, options.only, options.seed)
