"""How often a bootstrap draw's search misses the SEM's highest maximum, in hard synthetic trials.

Usage: python scripts/maxima.py [--trials N] [--seed N]

The trials have 30 to 99 participants, or 250 to 399; rare events; up to two covariates; and a factor that may be weak,
wrong, or so strong that endpoints are nearly nested. A draw is beaten if any of 30 random starts, each followed to its
end, finds a higher log-likelihood.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from jointfx.models.layout import RESAMPLED
from jointfx.models.sample import Sample
from jointfx.models.trial_models import JointModels

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from trials import best_of_random_starts, factor_trial

SMALL, LARGER = (30, 100), (250, 400)
ANY, HIGH = (-0.95, 0.95), (0.85, 1.0)  # loadings
# A letter for each endpoint: continuous, binary or ordinal.
DESIGNS = [(types, SMALL, ANY) for types in ("ccc", "bcc", "cbc", "occ", "bccccc", "bbc", "bbb")]
DESIGNS += [(types, LARGER, ANY) for types in ("bcc", "bbc")]
DESIGNS += [(types, LARGER, HIGH) for types in ("bbb", "bbcc")]
DRAWS = 10  # of each trial
BEATEN = 0.01


def shortfalls(
    types: str, sizes: tuple[int, int], loadings: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    count = len(types)
    trial = factor_trial(
        types,
        n=int(rng.integers(*sizes)),
        seed=int(rng.integers(2**32)),
        covariates=int(rng.integers(3)),
        loadings=rng.uniform(*loadings, count) * (rng.choice([0.3, 1.0]) if loadings == ANY else 1.0),
        gamma=rng.uniform(0, 1.2),
        risk=rng.uniform(0.08, 0.3),
        direct=rng.normal(size=count) * rng.choice([0.0, 0.5]),
        second=rng.normal(size=count) * rng.choice([0.0, 0.6]),
    )
    joint = JointModels(sample := Sample.of(trial), range(count))
    batch = sample.weighted(1.0 * rng.multinomial(trial.n, np.ones(trial.n) / trial.n, DRAWS))
    found, _ = joint.fit_draws(batch, RESAMPLED)
    return best_of_random_starts(joint.sem, batch, rng, RESAMPLED) - found.log_likelihood


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=150, help="of each design")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("| Endpoints | Participants | Draws | Beaten | Failed |\n|---|---|---|---|---|")
    for types, sizes, loadings in DESIGNS:
        with threadpool_limits(1):
            found = np.concatenate([shortfalls(types, sizes, loadings, rng) for _ in range(options.trials)])
        cells = types, f"{sizes[0]} to {sizes[1] - 1}", len(found), np.sum(found > BEATEN), np.isnan(found).sum()
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
