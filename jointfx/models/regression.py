"""One endpoint's regression on covariates and arm, as either joint model implies it, and its predictions."""

from collections.abc import Iterator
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

    def in_parts(self, size: int) -> Iterator["Regression"]:
        """Its batch, so many at a time."""
        for start in range(0, len(self.effect), size := max(size, 1)):
            part = slice(start, start + size)
            yield Regression(self.link, self.baseline[part], self.effect[part], self.thresholds[part])

    def predict(self, design: np.ndarray, present: np.ndarray) -> np.ndarray:
        """(batch, arm, rows, levels) probabilities for a (leading, rows) design; means count as one level.

        `present` (batch, levels) says which levels the fit saw. The others get probability zero.
        """
        return self.predict_at(self.baseline @ design, present)

    def predict_at(self, control: np.ndarray, present: np.ndarray) -> np.ndarray:
        """The same for (batch, rows) values of the control arm's linear predictor."""
        index = np.stack([control, control + self.effect[:, None]], axis=1)[..., None]
        if self.link == "identity":
            return index
        cuts = np.maximum.accumulate(np.where(present[:, :-1], self.thresholds, -np.inf), axis=1)
        cuts = np.where(present[:, :0:-1].cumsum(axis=1)[:, ::-1] == 0, np.inf, cuts)
        cdf = special.ndtr if self.link == "probit" else special.expit
        bounds = cuts[:, None, None, :] - index
        return np.concatenate([np.diff(cdf(bounds), axis=3, prepend=0.0), cdf(-bounds[..., -1:])], axis=3)
