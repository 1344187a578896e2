"""Trials drawn from the parts of a real one: its covariates and strata, its residuals and its missing values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from jointfx.core.trial import Trial
from jointfx.simulation.population import Margin, Population

MIXTURE_PARTS = 1000  # of equal probability, that stand for all the residuals in a latent error's distribution
GRID_POINTS = 400
GRID_SDS = 5.0


@dataclass(frozen=True, eq=False)
class ArmErrors:
    """One arm's standardized errors: a row of real residuals, and normal latent errors given those."""

    residuals: np.ndarray  # (rows, continuous)
    is_latent: np.ndarray  # (endpoints and auxiliary variables,)
    slopes: np.ndarray  # (continuous, latent)
    root: np.ndarray  # (latent, latent) of the covariance that the residuals leave
    normal_scores: list[tuple[np.ndarray, np.ndarray]]  # for each latent error, values and their normal scores

    @classmethod
    def of(cls, residuals: np.ndarray, is_latent: np.ndarray, correlation: np.ndarray) -> "ArmErrors":
        between = correlation[np.ix_(~is_latent, is_latent)]
        slopes = np.linalg.solve(correlation[np.ix_(~is_latent, ~is_latent)], between)
        left = correlation[np.ix_(is_latent, is_latent)] - between.T @ slopes
        means, sds = (residuals @ slopes).T, np.sqrt(np.diag(left))
        scores = [_normal_scores(each, sd) for each, sd in zip(means, sds, strict=True)]
        return cls(residuals, is_latent, slopes, np.linalg.cholesky(left), scores)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        errors = np.empty((count, len(self.is_latent)))
        errors[:, ~self.is_latent] = residuals = self.residuals[rng.integers(len(self.residuals), size=count)]
        latent = residuals @ self.slopes + rng.standard_normal((count, len(self.root))) @ self.root.T
        for place, values, scores in zip(np.flatnonzero(self.is_latent), latent.T, self.normal_scores, strict=True):
            errors[:, place] = np.interp(values, *scores)
        return errors


def _normal_scores(means: np.ndarray, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Skewed residuals would skew a latent error. Made normal again, it has the stated risks exactly."""
    parts = np.array_split(np.sort(means), min(len(means), MIXTURE_PARTS))
    centres, shares = np.array([part.mean() for part in parts]), np.array([len(part) for part in parts]) / len(means)
    around = np.quantile(means, np.linspace(0, 1, GRID_POINTS))
    grid = np.union1d(around, np.linspace(means.min() - GRID_SDS * sd, means.max() + GRID_SDS * sd, GRID_POINTS))
    return grid, ndtri(ndtr((grid[:, None] - centres) / sd) @ shares)


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledPopulation(Population):
    """Each margin has an offset for each participant of the `baseline` trial."""

    baseline: Trial  # complete; its arms say whose patterns of missing values are whose
    auxiliaries: tuple[Margin, ...]
    missing: np.ndarray  # (n, endpoints + auxiliary variables + covariates)
    errors: tuple[ArmErrors, ArmErrors]

    @property
    def has_missing_values(self) -> bool:
        return bool(self.missing.any())

    def without_missing_values(self) -> "ResampledPopulation":
        return replace(self, missing=np.zeros_like(self.missing))

    def draw_trial(self, n_control: int, n_treated: int, rng: np.random.Generator) -> Trial:
        baseline, margins, labels = self.baseline, (*self.margins, *self.auxiliaries), None
        arm, units = np.repeat([0, 1], [n_control, n_treated]), baseline.units
        people = _randomized(_evenly(np.arange(units.n), len(arm), rng), units.strata, n_treated, rng)
        errors = self._draw_errors(arm, rng)
        if self.clustering and baseline.clusters:
            people, labels = baseline.clusters.members(people)
            arm = arm[labels]
            errors = self.clustering.mixed(self._draw_errors(arm, rng), errors[labels])
        outcomes = [
            margin.values(error + margin.offsets[people], arm) for margin, error in zip(margins, errors.T, strict=True)
        ]
        table = np.column_stack([*outcomes, baseline.covariate_values[people]])
        censored = self._censor(table[:, : len(self.margins)], arm, rng)
        donors = [
            _evenly(np.flatnonzero(baseline.arm == own), size, rng)
            for own, size in enumerate(np.bincount(arm, minlength=2))
        ]
        table[self.missing[np.concatenate(donors)]] = np.nan
        endpoints, auxiliaries, covariates = np.hsplit(table, [len(self.margins), len(margins)])
        variables = tuple(margin.variable for margin in margins)
        return Trial(
            arm=arm,
            outcomes=endpoints,
            endpoints=variables[: len(self.margins)],
            covariate_values=covariates,
            covariates=baseline.covariates,
            auxiliary_values=auxiliaries,
            auxiliaries=variables[len(self.margins) :],
            strata=baseline.strata[people],
            censored=censored,
            cluster_labels=labels,
        )

    def _draw_errors(self, arm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For rows with the controls first."""
        return np.vstack(
            [own.draw(size, rng) for own, size in zip(self.errors, np.bincount(arm, minlength=2), strict=True)]
        )


def _evenly(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many of these rows, in random order. None comes again before all have come."""
    return rng.permutation(np.resize(rng.permutation(rows), count))


def _randomized(people: np.ndarray, strata: np.ndarray, n_treated: int, rng: np.random.Generator) -> np.ndarray:
    """The same people, controls first, with the arms balanced within each stratum."""
    people = people[np.argsort(strata[people], kind="stable")]
    treated_so_far = np.floor(np.arange(len(people) + 1) * n_treated / len(people) + rng.random())
    is_treated = np.diff(treated_so_far) > 0
    return np.concatenate([rng.permutation(people[~is_treated]), rng.permutation(people[is_treated])])
