"""Simulation-based calibration of the sampler of `bayes` (Talts and others, 2018). All data are synthetic.

Usage: python scripts/calibration.py [--trials N] [--only TEXT] [--seed N]

Parameters are drawn from the prior and a trial from them. If the sampler is right, each true value is as likely to
have any rank among the posterior's draws. Flat priors need no drawing: moving or scaling an endpoint changes no rank.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.trial import Trial, Variable
from jointfx.endpoints.proportions import LevelOutcome
from jointfx.estimators.bayes.chains import Posterior, warm_up
from jointfx.models.kernels.gibbs import MEAN_RANGE, SLOPE_SD, Draws
from jointfx.models.outcome import Outcome
from jointfx.models.sample import Sample

DRAWS, BINS = 99, 10
EXTRA_THINNING = 3  # ranks are uniform only among independent draws


@dataclass(frozen=True)
class Design:
    name: str
    levels: tuple[int, ...]  # 0 for a continuous endpoint
    n: int
    misfit_scale: float = 0.1
    is_censored: bool = False  # the primary endpoint, as a time to an event is


DESIGNS = (
    Design("Three continuous", (0, 0, 0), 40),
    Design("Binary, ordinal and continuous", (2, 4, 0), 60),
    Design("Censored, binary and two continuous", (5, 2, 0, 0), 60, is_censored=True),
    Design("Three continuous, scale 0.01", (0, 0, 0), 200, misfit_scale=0.01),
)


def draw_correlations(design: Design, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    size = 1 + len(design.levels)
    while True:
        misfit, loadings = abs(rng.normal(0, design.misfit_scale)), rng.uniform(-1, 1, size)
        upper = np.triu(np.outer(loadings, loadings) + rng.normal(0, misfit, (size, size)), 1)
        if np.linalg.eigvalsh(correlation := upper + upper.T + np.eye(size))[0] > 0:
            return misfit, correlation


def draw_thresholds(levels: int, rng: np.random.Generator) -> np.ndarray:
    widths = rng.gamma(1 / (levels - 2), MEAN_RANGE, levels - 2) if levels > 2 else []
    return (np.append(0, np.cumsum(widths)) - np.sum(widths) / 2)[: max(levels - 1, 0)]


def draw_trial(design: Design, rng: np.random.Generator) -> tuple[Posterior, Draws]:
    """With one covariate, and every level seen. Choosing trials by their data alone keeps the ranks uniform."""
    n, count, is_latent = design.n, len(design.levels), np.array(design.levels) > 0
    arm, covariate = np.arange(n) % 2, stats.zscore(rng.normal(size=n))
    residual = stats.zscore(arm - np.polyval(np.polyfit(covariate, arm, 1), covariate))
    while True:
        misfit, correlation = draw_correlations(design, rng)
        slopes = rng.normal(0, SLOPE_SD, (count, 2)) * is_latent[:, None]
        thresholds = [draw_thresholds(levels, rng) for levels in design.levels]
        innovations = np.vstack([residual, rng.normal(size=(count, n))])
        values = slopes[:, :1] + slopes[:, 1:] * covariate + np.linalg.cholesky(correlation)[1:] @ innovations
        censored = np.zeros((n, count), bool)
        for j in np.flatnonzero(is_latent):
            values[j] = np.searchsorted(thresholds[j], values[j])
        if design.is_censored:
            bounds = rng.integers(0, design.levels[0] - 1, n)
            censored[:, 0], values[0] = (bounds > 0) & (values[0] <= bounds), np.maximum(values[0], bounds)
        if all(len(set(values[j, ~censored[:, j]])) == design.levels[j] for j in np.flatnonzero(is_latent)):
            break
    kinds = [{0: "continuous", 2: "binary"}.get(levels, "ordinal") for levels in design.levels]
    endpoints = tuple(Variable(f"y{j}", kind) for j, kind in enumerate(kinds))
    trial = Trial.of(arm, values.T, endpoints, covariate[:, None], (Variable("x", "continuous"),))
    sample = Sample.of(trial)
    sample = replace(sample, bounds={j: replace(each, is_open=censored[:, j]) for j, each in sample.bounds.items()})
    outcome = (LevelOutcome if is_latent[0] else Outcome)(sample, 0)
    posterior, primary = Posterior(outcome, range(count)), sample.column_of(0)
    centre, scale = (0.0, 1.0) if is_latent[0] else (sample.centres[primary], sample.scales[primary])
    own_slopes = np.array([[slopes[0, 0] - centre, slopes[0, 1] * posterior.rotation[0, 0]]]) / scale
    return posterior, Draws(
        np.array([misfit]), correlation[0, 1:2], np.array([1 / scale]), own_slopes, thresholds[0][None]
    )


def quantities(posterior: Posterior, draws: Draws) -> dict[str, np.ndarray]:
    estimand = ESTIMANDS[{0: "mean_difference", 2: "risk_difference"}.get(posterior.outcome.levels, "concordance")]
    found = {"effect": estimand.contrast(posterior.arms(draws)), "misfit": draws.misfit}
    found |= {"intercept": draws.slopes[:, 0], "slope": draws.slopes[:, 1]}
    if not posterior.outcome.levels:
        return found | {"SD": draws.sd}
    return found | {f"threshold {k + 1}": each for k, each in enumerate(draws.thresholds.T) if each.any()}


def ranks(design: Design, trials: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    found = []
    for _ in range(trials):
        posterior, truth = draw_trial(design, rng)
        chain = posterior.start(design.misfit_scale, False, rng)
        draws = posterior.draw(chain, DRAWS, EXTRA_THINNING * warm_up(posterior, chain, rng), rng)
        true = quantities(posterior, truth)
        found.append({name: np.sum(each < true[name]) for name, each in quantities(posterior, draws).items()})
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Design | Quantity | Trials in each tenth of the ranks | p for uniformity |\n|---|---|---|---|")
    for design in (each for each in DESIGNS if options.only in each.name):
        with threadpool_limits(1):
            found = ranks(design, options.trials, np.random.default_rng(options.seed))
        for name, own in found.items():
            counts = np.bincount(own * BINS // (DRAWS + 1), minlength=BINS)
            cells = design.name, name, " ".join(map(str, counts)), f"{stats.chisquare(counts).pvalue:.2f}"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
