"""The interface of an endpoint's ordinary analysis, which borrows nothing. The primary one's is the saturated row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jointfx.core.caching import cached_property
from jointfx.core.estimands import Arms, Estimand
from jointfx.core.trial import Trial
from jointfx.models.influence import Influences
from jointfx.models.layout import EXACT, Fits
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import AnyPredictions, Link
from jointfx.models.sample import Batch

if TYPE_CHECKING:
    from jointfx.inference.sandwich import RobustVariance
    from jointfx.inference.saturated_tests import TTest
    from jointfx.models.trial_models import ModelFits


@dataclass(frozen=True, eq=False)
class UnivariateFit:
    arms: Arms
    predictions: AnyPredictions
    converged: np.ndarray  # (batch,)
    is_determined: np.ndarray  # (batch,) covariates and arm predict every row's level, so no coefficient is identified
    fits: dict[Link, Fits] = field(default_factory=dict)  # of the regressions that needed an optimizer

    @classmethod
    def in_closed_form(cls, arms: Arms, predictions: AnyPredictions, batch: Batch) -> UnivariateFit:
        """It fails only where the covariates give the arm away."""
        return cls(arms, predictions, batch.sds[:, 0] > 0, np.zeros(len(batch), bool))


class LinearEstimate(NamedTuple):
    """Each row's influence is its weight times its least squares residual, plus what it adds by its covariates."""

    weights: np.ndarray
    residuals: np.ndarray
    through_covariates: np.ndarray


class Univariate(ABC):
    scale = 1.0  # that makes an arm's mean free of the data's units

    def __init__(self, trial: Trial, outcome: Outcome, estimands: Sequence[str]) -> None:
        self.trial, self.outcome, self.estimands = trial, outcome, estimands
        self.sample, self.endpoint = outcome.sample, outcome.endpoint
        self.variable = trial.endpoints[outcome.endpoint]

    # Under any row weights

    @abstractmethod
    def fit(
        self,
        batch: Batch,
        arm_sums: ArmSums,
        estimands: Sequence[str],
        tolerance: float,
        near: UnivariateFit | None = None,
    ) -> UnivariateFit:
        """`near` is the trial's own fit, to start from."""

    def fit_folds(
        self, batch: Batch, arm_sums: ArmSums, parent: Batch, near: UnivariateFit, is_exact: bool
    ) -> UnivariateFit:
        """`near` has the parent's fits, whose folds come in a row."""
        return self.fit(batch, arm_sums, (), EXACT)

    @abstractmethod
    def influences(
        self, batch: Batch, arm_sums: ArmSums, fit: UnivariateFit, estimands: Sequence[str]
    ) -> Influences: ...

    def estimates_under(self, batch: Batch, estimand: Estimand) -> tuple[np.ndarray, np.ndarray]:
        """(batch,) estimates on the working scale, and their (batch, n) influences. NaN if failed, or left open."""
        arm_sums, names = self.outcome.arm_sums(batch.weights), [estimand.name]
        fit = self.fit(batch, arm_sums, names, EXACT, self.original_fit)
        influence = self.influences(batch, arm_sums, fit, names)[estimand.name]
        rows = np.where(np.isfinite(influence.model_variance)[:, None], influence.rows, np.nan)
        return np.where(fit.converged, estimand.contrast(fit.arms), np.nan), rows

    def held_out_errors(self, parent: ModelFits, folds: ModelFits) -> tuple[np.ndarray, np.ndarray]:
        """For each fold and arm: the rows held out, and their sum of residuals followed by each SEM's gap.

        A SEM predicts what this analysis does, plus the gap between their means for that arm.
        """
        held_out = parent.arm_sums.without(folds.arm_sums)
        terms = np.stack([arms.distributions[..., -1] for arms in folds.arms], axis=2)
        terms[..., 1:] -= terms[..., :1]
        terms[..., 0] = self.outcome.residual_sums(folds.univariate.predictions, held_out)[..., -1]
        return held_out.counts, terms / self.scale

    # In the trial itself

    @cached_property
    def original_sums(self) -> ArmSums:
        return self.outcome.arm_sums(self.sample.original.weights)

    @cached_property
    def original_fit(self) -> UnivariateFit:
        return self.fit(self.sample.original, self.original_sums, self.estimands, EXACT)

    @cached_property
    def original_influences(self) -> Influences:
        return self.influences(self.sample.original, self.original_sums, self.original_fit, self.estimands)

    def estimate(self, estimand: Estimand) -> float:
        """On the working scale; NaN if the fit failed."""
        return float(estimand.contrast(self.original_fit.arms)[0]) if self.original_fit.converged[0] else np.nan

    def influence(self, estimand: Estimand) -> np.ndarray:
        """(n,), centred within arm; NaN where the data leave the estimate open."""
        influence = self.original_influences[estimand.name]
        return influence.rows[0] if np.isfinite(influence.model_variance[0]) else np.full(self.sample.n, np.nan)

    def as_linear(self, estimand: Estimand) -> LinearEstimate | None:
        """If it comes from least squares, for which a design's small-sample correction can be exact."""
        return None

    @abstractmethod
    def variance_if_independent(self, estimand: Estimand) -> RobustVariance:
        """With this type's small-sample correction. Ask the design for the variance that holds."""

    def test(self, analyses: Sequence[Univariate], wald: TTest) -> TTest:
        """A better test than Wald's, if this type has one. `analyses` are of each complete data set, this one first."""
        return wald
