"""One endpoint's regression on covariates and arm, as either joint model implies it, and its predictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from jointfx.core.families import Link
from jointfx.models.sample import Batch, Sample


@dataclass(frozen=True, eq=False)
class Regression:
    link: Link
    baseline: np.ndarray  # (batch, leading): the control arm's coefficients on the constant and the covariates
    effect: np.ndarray  # (batch,) in the data's units, or on the link's scale
    thresholds: np.ndarray  # (batch, levels - 1); that of an absent level means nothing

    @classmethod
    def linear(cls, sample: Sample, batch: Batch, endpoint: int, correlation: np.ndarray) -> "Regression":
        """For a continuous endpoint with this partial correlation with arm."""
        column = sample.column_of(endpoint)
        effect = correlation * batch.sds[:, 1 + endpoint] * batch.inverse_sds[:, 0] * sample.scales[column]
        baseline = (
            batch.projections[:, 1 + endpoint] * sample.scales[column] - effect[:, None] * batch.projections[:, 0]
        )
        baseline[:, 0] += sample.centres[column]
        return cls("identity", baseline, effect, np.empty((len(batch), 0)))

    @classmethod
    def ordered(cls, link: Link, batch: Batch, thresholds: np.ndarray, slopes: np.ndarray) -> "Regression":
        """For a categorical endpoint with these slopes on the covariates and, last, on arm's standardized residual."""
        effect = slopes[:, -1] * batch.inverse_sds[:, 0]
        baseline = -effect[:, None] * batch.projections[:, 0]
        baseline[:, 1:] += slopes[:, :-1] * batch.usable[:, 1:]
        return cls(link, baseline, effect, thresholds)

    def part(self, which: slice) -> "Regression":
        return Regression(self.link, self.baseline[which], self.effect[which], self.thresholds[which])

    @property
    def cdf(self) -> Callable[[np.ndarray], np.ndarray]:
        return special.ndtr if self.link == "probit" else special.expit

    def cuts(self, present: np.ndarray) -> np.ndarray:
        """The thresholds, such that a level which is not `present` (batch, levels) has probability zero."""
        cuts = np.maximum.accumulate(np.where(present[:, :-1], self.thresholds, -np.inf), axis=1)
        return np.where(present[:, :0:-1].cumsum(axis=1)[:, ::-1] == 0, np.inf, cuts)

    def predict_at(self, control: np.ndarray, present: np.ndarray) -> np.ndarray:
        """(batch, arm, rows, levels) probabilities at (batch, rows) linear predictors; means count as one level."""
        index = np.stack([control, control + self.effect[:, None]], axis=1)[..., None]
        if self.link == "identity":
            return index
        bounds = self.cuts(present)[:, None, None, :] - index
        return np.concatenate([np.diff(self.cdf(bounds), axis=3, prepend=0.0), self.cdf(-bounds[..., -1:])], axis=3)
