"""Markov chains on one complete data set, each warmed up and thinned as much as its own mixing calls for."""

import math
from collections.abc import Sequence

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.execution.work import Chunk
from jointfx.inference.convergence import effective_draws
from jointfx.models.kernels.gibbs import Chain
from jointfx.models.posterior import Posterior

SHORTEST_WARM_UP, LONGEST_WARM_UP = 200, 6400  # iterations in its last round; each round doubles them
GAUGING_DRAWS = 15  # effective ones that tell the mixing and forget the start; twice that with a misfit that wanders
TEMPERINGS_IN_WARM_UP = 12
DRAWS_PER_TEMPERING = 12  # at most: a warm-up can miss a second mode
MISFIT_SHARE = 0.6  # of the effect's effective draws that the misfit needs
MOST_THINNING = 50
WANDERING_MARGIN = 1.5  # on the thinning: a warm-up sees only some of the misfits, and so understates it


def run_chains(
    posterior: Posterior,
    estimands: Sequence[str],
    misfit: float,
    is_fixed: bool,
    draws: int,
    rng: np.random.Generator,
    count: int,
) -> Chunk:
    """(count, draws) of the misfit and of each estimand, and each chain's mean distributions and thinning."""
    chains = []
    for _ in range(count):
        chain = posterior.start(misfit, is_fixed, rng)
        thinning = warm_up(posterior, chain, rng)
        kept = posterior.draw(chain, draws, thinning, rng)
        arms = posterior.arms(kept)
        own = {"misfit": kept.misfit, "distributions": arms.distributions.mean(axis=0), "thinning": np.array(thinning)}
        chains.append(own | {name: ESTIMANDS[name].contrast(arms) for name in estimands})
    return {name: np.array([chain[name] for chain in chains]) for name in chains[0]}


def warm_up(posterior: Posterior, chain: Chain, rng: np.random.Generator) -> int:
    """Returns how many iterations make one nearly independent draw. None of these draws is kept."""
    length = max(SHORTEST_WARM_UP, TEMPERINGS_IN_WARM_UP * chain.tempering_interval)
    is_fixed = not chain.shrinkage.misfit_scale
    enough, margin = (GAUGING_DRAWS, 1.0) if is_fixed else (2 * GAUGING_DRAWS, WANDERING_MARGIN)
    while True:
        draws = posterior.draw(chain, length, 1, rng)
        effective = min(effective_draws(each[None]) for each in (draws.correlation, draws.slopes[:, 0]))
        if not is_fixed:
            effective = min(effective, effective_draws(draws.misfit[None]) / MISFIT_SHARE)
        if effective >= enough or length >= LONGEST_WARM_UP:
            thinning = max(length / max(effective, 1.0), chain.tempering_interval / DRAWS_PER_TEMPERING)
            return math.ceil(min(thinning, MOST_THINNING) * margin)
        length *= 2
