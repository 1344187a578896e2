"""The Markov chains of the saturated model, under a prior that shrinks it towards the SEM, and whether they agree.

R-hat and the effective draws are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Draws come as (chains, draws). Each chain is split in two, so that one which drifts disagrees with itself.

Each chain is warmed up and thinned as much as its own mixing calls for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.execution.work import Chunk
from jointfx.inference.cost import (
    MOMENTS_ROW,
    PREDICTED_PROBABILITY,
    predicted_profiles,
)
from jointfx.inference.intervals import Interval
from jointfx.models.kernels.gibbs import Chain, Draws, Widths, run_chain
from jointfx.models.kernels.shrinkage import HOTTEST, Shrinkage
from jointfx.models.outcome import Outcome
from jointfx.models.regression import Regression

R_HAT_EXCESS, ENOUGH_DRAWS = 0.01, 400  # their advice
CHANCE_EXCESS = 5.0  # over a chain's length: the short chains of imputations exceed 1.01 however well they mix
BAD_R_HAT, FEWEST_DRAWS = 5.0, 100  # times the excess that is poor; and effective draws
ANNEALING = 100  # iterations over which a new chain's likelihood rises to its full weight
FLAT_MISFIT = 100.0  # stands for infinity: every positive definite matrix is then as likely, to a part in 5,000
RIGID_MISFIT = 0.1  # up to it the loadings' modes can be too far apart for ordinary steps
SWEEPS_PER_TEMPERING = 60
VALUES_PER_SWEEP = 300  # drawing so many latent values takes about as long as a sweep over four columns
SHORTEST_WARM_UP, LONGEST_WARM_UP = 200, 6400  # iterations in its last round; each round doubles them
GAUGING_DRAWS = 15  # effective ones that tell the mixing and forget the start; twice that with a misfit that wanders
TEMPERINGS_IN_WARM_UP = 12
DRAWS_PER_TEMPERING = 12  # at most: a warm-up can miss a second mode
MISFIT_SHARE = 0.6  # of the effect's effective draws that the misfit needs
MOST_THINNING = 50
WANDERING_MARGIN = 1.5  # on the thinning: a warm-up sees only some of the misfits, and so understates it
WARM_UP_ITERATIONS, THINNING = 500, 5  # of a typical chain
COLUMN_UPDATE, COLUMN_OPERATION, LATENT_VALUE = 6e-7, 2e-9, 5e-8


@dataclass(frozen=True)
class Convergence:
    r_hat: float
    bulk_draws: float  # effective, for the centre of the distribution
    tail_draws: float  # for its 5% and 95% points
    r_hat_limit: float

    @classmethod
    def of(cls, data_sets: Sequence[np.ndarray]) -> "Convergence":
        """Imputations have different posteriors, so chains are compared only within each."""
        if not all(np.isfinite(each).all() for each in data_sets):
            return cls(math.nan, 0.0, 0.0, 1.0)
        r_hats, bulk, tail = np.transpose([(r_hat(each), bulk_draws(each), tail_draws(each)) for each in data_sets])
        limit = 1 + max(R_HAT_EXCESS, CHANCE_EXCESS / data_sets[0].shape[1])
        return cls(math.sqrt(np.mean(r_hats**2)), float(bulk.sum()), float(tail.sum()), limit)

    @property
    def effective_draws(self) -> float:
        return min(self.bulk_draws, self.tail_draws)

    @property
    def is_poor(self) -> bool:
        return not (self.r_hat <= self.r_hat_limit and self.effective_draws >= ENOUGH_DRAWS)

    @property
    def has_split(self) -> bool:
        """The chains are in different places."""
        return not self.r_hat - 1 <= BAD_R_HAT * (self.r_hat_limit - 1)

    @property
    def is_bad(self) -> bool:
        return self.has_split or self.effective_draws < FEWEST_DRAWS

    def __str__(self) -> str:
        return f"R-hat {self.r_hat:.3f}, {self.effective_draws:,.0f} effective draws"


def r_hat(draws: np.ndarray) -> float:
    """The larger of that for the ranks, and that for the ranks of distances from the median."""
    distances = np.abs(draws - np.median(draws))
    return float(np.max([_variance_ratio(_normal_scores(_halves(each))) for each in (draws, distances)]) ** 0.5)


def bulk_draws(draws: np.ndarray) -> float:
    return effective_draws(_normal_scores(_halves(draws)))


def tail_draws(draws: np.ndarray) -> float:
    return min(effective_draws(_halves(1.0 * (draws <= limit))) for limit in np.quantile(draws, [0.05, 0.95]))


def effective_draws(draws: np.ndarray) -> float:
    """Autocorrelations are summed in pairs while those are positive, and kept from rising (Geyer 1992)."""
    length = draws.shape[1]
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[:length] / length
    if not covariances[0] > 0:
        return 0.0
    within = covariances[0] * length / (length - 1)
    total = covariances[0] + (draws.mean(axis=1).var(ddof=1) if len(draws) > 1 else 0.0)
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-2], 0.0) <= 0))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlations[2 * last], 0.0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, index, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[index].reshape(draws.shape)  # Blom's


def _variance_ratio(draws: np.ndarray) -> float:
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    return (length - 1) / length + draws.mean(axis=1).var(ddof=1) / within if within > 0 else math.inf


class Posterior:
    def __init__(self, outcome: Outcome, endpoints: Sequence[int]) -> None:
        self.outcome, self.sample = outcome, (sample := outcome.sample)
        self.present = {j: self._present_levels(j) for j in endpoints if sample.is_latent(j)}
        # An endpoint that is the same for everyone says nothing of its correlations.
        self.endpoints = [j for j in endpoints if self._varies(j)]
        covariates = sample.columns[1 : sample.baseline_width]
        squares, self.rotation = np.linalg.eigh(covariates @ covariates.T)
        self.design = np.vstack([sample.columns[:1], self.rotation.T @ covariates])
        self.design_squares = np.append(float(sample.n), squares)

    @property
    def is_defined(self) -> bool:
        return (
            0 in self.endpoints and self.sample.original.sds[0, 0] > 0 and self.sample.residual_df > len(self.endpoints)
        )

    @property
    def latent_values(self) -> int:
        return self.sample.n * sum(map(self.sample.is_latent, self.endpoints))

    @property
    def sweeps(self) -> int:
        """Over the covariance, for each drawing of the latent values."""
        return int(np.clip(self.latent_values / VALUES_PER_SWEEP * (4 / (1 + len(self.endpoints))) ** 3, 1, 4))

    def _present_levels(self, endpoint: int) -> np.ndarray:
        """Those that someone is known to have, and the lowest that anyone may have. The others are merged away."""
        codes = self.sample.codes(endpoint)
        return np.union1d(codes[~self.sample.bounds[endpoint].is_open], codes.min())

    def _varies(self, endpoint: int) -> bool:
        if self.sample.is_latent(endpoint):
            return len(self.present[endpoint]) > 1
        return self.sample.original.sds[0, 1 + endpoint] > 0

    def start(self, misfit: float, is_fixed: bool, rng: np.random.Generator) -> Chain:
        """A chain from loadings drawn at random. `misfit` is its fixed value, or else the scale of its prior."""
        sample, original, size = self.sample, self.sample.original, 1 + len(self.endpoints)
        values = sample.columns[[sample.baseline_width, *map(sample.column_of, self.endpoints)]]
        values[0] = (values[0] - original.projections[0, 0] @ sample.columns[: sample.baseline_width]) / original.sds[
            0, 0
        ]
        levels = np.array([0, *(len(self.present.get(j, ())) for j in self.endpoints)])
        cuts = np.full((size, levels.max() + 1), np.inf)
        lower, upper = np.zeros((2, size, sample.n), np.int64)
        first_misfit = min(misfit, FLAT_MISFIT) if is_fixed else min(misfit, 0.3) * rng.uniform(0.1, 2)
        shrinkage = Shrinkage.new(rng.uniform(-0.9, 0.9, size), first_misfit, 0.0 if is_fixed else misfit, sample.n)
        least_squares = values @ self.design.T / self.design_squares
        slopes = least_squares * (levels == 0)[:, None]
        for column, j in enumerate(self.endpoints, start=1):
            if not sample.is_latent(j):
                shrinkage.inverse_sds[column] = 1 / original.sds[0, 1 + j]
                continue
            upper[column] = np.searchsorted(self.present[j], sample.codes(j), "right")
            lower[column] = np.where(sample.bounds[j].is_open, 0, upper[column] - 1)
            counts = sample.level_counts(j)[self.present[j]] + 0.5
            thresholds = special.ndtri(counts.cumsum()[:-1] / counts.sum())
            slopes[column, 0] = -(thresholds[0] + thresholds[-1]) / 2
            cuts[column, : levels[column]] = [-np.inf, *thresholds + slopes[column, 0]]
            values[column] += slopes[column, 0]
        shrinkage.log_sds[:] = -np.log(shrinkage.inverse_sds)
        largest_misfit = misfit if is_fixed else 3 * misfit  # that its prior makes at all likely
        chain = Chain(
            design=self.design,
            design_squares=self.design_squares,
            values=values,
            levels=levels,
            lower=lower,
            upper=upper,
            cuts=cuts,
            slopes=slopes,
            least_squares=least_squares,
            products=values @ values.T,
            residuals=np.zeros_like(values),
            means=np.zeros(sample.n),
            widths=Widths.new(int(levels.max()), sample.n),
            shrinkage=shrinkage,
            sweeps=self.sweeps,
            tempering_interval=SWEEPS_PER_TEMPERING // self.sweeps if largest_misfit <= RIGID_MISFIT else 0,
            iteration=np.zeros(1, np.int64),
        )
        self._anneal(chain, rng)
        return chain

    def _anneal(self, chain: Chain, rng: np.random.Generator) -> None:
        n, proposals = self.sample.n, (chain.shrinkage.proposal, chain.widths.proposal)
        for proposal in proposals:
            proposal.is_greedy[0] = True
        weights = np.geomspace(min(HOTTEST * self.sample.baseline_width, n), n, ANNEALING)
        self._run(chain._replace(tempering_interval=0), weights, 1, rng)
        for proposal in proposals:
            proposal.is_greedy[0] = False

    def draw(self, chain: Chain, count: int, thinning: int, rng: np.random.Generator) -> Draws:
        return self._run(chain, np.full(count, float(self.sample.n)), thinning, rng)

    def _run(self, chain: Chain, weights: np.ndarray, thinning: int, rng: np.random.Generator) -> Draws:
        count, thresholds = len(weights), max(chain.levels[1] - 1, 0)
        misfit, correlation, sd = np.empty((3, count))
        draws = Draws(
            misfit, correlation, sd, np.empty((count, self.sample.baseline_width)), np.empty((count, thresholds))
        )
        run_chain(chain, weights, thinning, draws, rng)
        return draws

    def arms(self, draws: Draws) -> Arms:
        sample, original = self.sample, self.sample.original
        intercept, slopes = draws.slopes[:, :1], draws.slopes[:, 1:] @ self.rotation.T
        if sample.is_latent(0):
            error_sd = np.sqrt(1 - draws.correlation**2)[:, None]
            thresholds = np.zeros((len(error_sd), sample.levels[0] - 1))
            thresholds[:, self.present[0][:-1]] = draws.thresholds - intercept
            all_slopes = np.column_stack([slopes, draws.correlation])
            return self.outcome.expected(
                Regression.ordered("probit", original, thresholds / error_sd, all_slopes / error_sd)
            )
        column = sample.column_of(0)
        effect = draws.correlation * draws.sd * original.inverse_sds[0, 0]
        means = intercept + effect[:, None] * (np.array([0.0, 1.0]) - sample.arm.mean())  # the covariates are centred
        return Arms((sample.centres[column] + sample.scales[column] * means)[..., None], np.full(len(effect), np.nan))


def misfit_prior(columns: int, scale: float) -> np.ndarray:
    """Evenly spaced quantiles. Its density is half-normal, times the chance that the correlations are possible."""
    rng, count = np.random.default_rng(0), 4000  # a fixed integration rule, right to about a percent
    loadings = rng.uniform(-1, 1, (count, columns))
    implied = np.where(np.eye(columns, dtype=bool), 1.0, loadings[:, :, None] * loadings[:, None])
    departures = np.triu(rng.standard_normal((count, columns, columns)), 1)
    whitening = np.linalg.inv(np.linalg.cholesky(implied))
    largest_misfits = -1 / np.linalg.eigvalsh(whitening @ (departures + departures.mT) @ whitening.mT)[:, 0]
    edges = np.linspace(0, min(5 * scale, largest_misfits.max()), count + 1)
    misfits = (edges[1:] + edges[:-1]) / 2
    possible = 1 - np.searchsorted(np.sort(largest_misfits), misfits) / count
    below = np.append(0.0, np.cumsum(possible * np.exp(-0.5 * (misfits / scale) ** 2)))
    return np.interp((np.arange(count) + 0.5) / count, below / below[-1], edges)


def run_chains(
    posterior: Posterior,
    estimands: Sequence[str],
    misfit: float,
    is_fixed: bool,
    draws: int,
    generators: Sequence[np.random.Generator],
) -> Chunk:
    """(chains, draws) of the misfit and of each estimand, and each chain's mean distributions and thinning."""
    chains = []
    for rng in generators:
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


def chain_seconds(posterior: Posterior, draws: int) -> float:
    columns, sample = 1 + len(posterior.endpoints), posterior.sample
    sweep = columns * (COLUMN_UPDATE + COLUMN_OPERATION * columns**3)
    latent = posterior.latent_values * (LATENT_VALUE + MOMENTS_ROW * sample.baseline_width)
    predictions = PREDICTED_PROBABILITY * sample.levels[0] * predicted_profiles(posterior.outcome)
    return (WARM_UP_ITERATIONS + THINNING * draws) * (posterior.sweeps * sweep + latent) + draws * predictions


def credible(draws: np.ndarray, confidence: float) -> Interval:
    """Equal-tailed, from a posterior's draws. It goes with no p-value."""
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
    return Interval("credible", low, high, None)
