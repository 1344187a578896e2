"""The saturated model under a prior that shrinks it towards the SEM: its chains, and what they say of each arm."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from jointfx.core.estimands import Arms
from jointfx.models.kernels.augmentation import Widths
from jointfx.models.kernels.gibbs import Chain, Draws, run_chain
from jointfx.models.kernels.shrinkage import HOTTEST, Shrinkage
from jointfx.models.outcome import Outcome
from jointfx.models.regression import Regression

ANNEALING = 100  # iterations over which a new chain's likelihood rises to its full weight
FLAT_MISFIT = 100.0  # stands for infinity: every positive definite matrix is then as likely, to a part in 5,000
RIGID_MISFIT = 0.1  # up to it the loadings' modes can be too far apart for ordinary steps
SWEEPS_PER_TEMPERING = 60
VALUES_PER_SWEEP = 300  # drawing so many latent values takes about as long as a sweep over four columns


class Posterior:
    def __init__(self, outcome: Outcome, endpoints: Sequence[int]) -> None:
        self.outcome, self.sample = outcome, (sample := outcome.sample)
        self.present = {j: self._present_levels(j) for j in endpoints if sample.is_latent(j)}
        # An endpoint that is the same for everyone says nothing of its correlations.
        self.endpoints = [j for j in endpoints if self._varies(j)]
        covariates = sample.columns[1 : sample.leading]
        squares, self.rotation = np.linalg.eigh(covariates @ covariates.T)
        self.design = np.vstack([sample.columns[:1], self.rotation.T @ covariates])
        self.design_squares = np.append(float(sample.n), squares)

    @property
    def is_defined(self) -> bool:
        return 0 in self.endpoints and self.sample.whole.sds[0, 0] > 0 and self.sample.residual_df > len(self.endpoints)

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
        return np.union1d(codes[~self.sample.censored[:, endpoint]], codes.min())

    def _varies(self, endpoint: int) -> bool:
        if self.sample.is_latent(endpoint):
            return len(self.present[endpoint]) > 1
        return self.sample.whole.sds[0, 1 + endpoint] > 0

    def start(self, misfit: float, is_fixed: bool, rng: np.random.Generator) -> Chain:
        """A chain from loadings drawn at random. `misfit` is its fixed value, or else the scale of its prior."""
        sample, whole, size = self.sample, self.sample.whole, 1 + len(self.endpoints)
        values = sample.columns[[sample.leading, *map(sample.column_of, self.endpoints)]]
        values[0] = (values[0] - whole.projections[0, 0] @ sample.columns[: sample.leading]) / whole.sds[0, 0]
        levels = np.array([0, *(len(self.present.get(j, ())) for j in self.endpoints)])
        cuts = np.full((size, levels.max() + 1), np.inf)
        lower, upper = np.zeros((2, size, sample.n), np.int64)
        first_misfit = min(misfit, FLAT_MISFIT) if is_fixed else min(misfit, 0.3) * rng.uniform(0.1, 2)
        shrinkage = Shrinkage.new(rng.uniform(-0.9, 0.9, size), first_misfit, 0.0 if is_fixed else misfit, sample.n)
        least_squares = values @ self.design.T / self.design_squares
        slopes = least_squares * (levels == 0)[:, None]
        for column, j in enumerate(self.endpoints, start=1):
            if not sample.is_latent(j):
                shrinkage.inverse_sds[column] = 1 / whole.sds[0, 1 + j]
                continue
            upper[column] = np.searchsorted(self.present[j], sample.codes(j), "right")
            lower[column] = np.where(sample.censored[:, j], 0, upper[column] - 1)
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
        weights = np.geomspace(min(HOTTEST * self.sample.leading, n), n, ANNEALING)
        self._run(chain._replace(tempering_interval=0), weights, 1, rng)
        for proposal in proposals:
            proposal.is_greedy[0] = False

    def draw(self, chain: Chain, count: int, thinning: int, rng: np.random.Generator) -> Draws:
        return self._run(chain, np.full(count, float(self.sample.n)), thinning, rng)

    def _run(self, chain: Chain, weights: np.ndarray, thinning: int, rng: np.random.Generator) -> Draws:
        count, thresholds = len(weights), max(chain.levels[1] - 1, 0)
        misfit, correlation, sd = np.empty((3, count))
        draws = Draws(misfit, correlation, sd, np.empty((count, self.sample.leading)), np.empty((count, thresholds)))
        run_chain(chain, weights, thinning, draws, rng)
        return draws

    def arms(self, draws: Draws) -> Arms:
        sample, whole = self.sample, self.sample.whole
        intercept, slopes = draws.slopes[:, :1], draws.slopes[:, 1:] @ self.rotation.T
        if sample.is_latent(0):
            error_sd = np.sqrt(1 - draws.correlation**2)[:, None]
            thresholds = np.zeros((len(error_sd), sample.levels[0] - 1))
            thresholds[:, self.present[0][:-1]] = draws.thresholds - intercept
            all_slopes = np.column_stack([slopes, draws.correlation])
            return self.outcome.expected(
                Regression.ordered("probit", whole, thresholds / error_sd, all_slopes / error_sd)
            )
        column = sample.column_of(0)
        effect = draws.correlation * draws.sd * whole.inverse_sds[0, 0]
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
