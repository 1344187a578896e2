"""A time to an event by arm: from a joint model's probabilities of each stretch of time to what is estimated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.core.kaplan_meier import KaplanMeier
from jointfx.models.cox import log_hazard_ratio
from jointfx.models.outcome import NO_EVENTS, Outcome, Tally
from jointfx.models.predictions import AnyPredictions
from jointfx.models.regression import Regression
from jointfx.models.sample import Sample

STEP = 1e-7  # of central differences in a probability
SMALLEST_SURVIVAL = 1e-9


class SurvivalOutcome(Outcome):
    """Every summary but the hazard ratio is a sum of survival times a weight, over the distinct times of events."""

    def __init__(self, sample: Sample, endpoint: int) -> None:
        super().__init__(sample, endpoint)
        self.timeline = timeline = sample.timelines[endpoint]
        self._events_by_arm = self._by_arm[:, 2:] * ~timeline.censored[:, None]
        by_arm = [KaplanMeier.of_censoring(timeline.times[own], timeline.censored[own]) for own in self.in_arm.T > 0]
        self.uncensored = np.array([each.survival_before(timeline.pooled.times) for each in by_arm])  # (2, times)

    @cached_property
    def summary_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the risk, the restricted mean and the rank score: (3,) constants, and (times, 3) weights on survival."""
        pooled, horizon = self.timeline.pooled, self.timeline.horizon
        times = pooled.times
        end = times[-1] if horizon is None else horizon
        is_last = np.arange(len(times)) == np.searchsorted(times, end, "right") - 1
        widths = np.diff(np.append(times, np.inf).clip(max=end))
        rank_weights = pooled.events / pooled.at_risk * self.uncensored.min(axis=0)
        constants = np.array([float(is_last.any()), min(times[0], end), 0.0])
        return constants, np.column_stack([-1.0 * is_last, widths, rank_weights])

    @cached_property
    def survival_by_level(self) -> np.ndarray:
        """(levels, times): within its stretch, an event comes as in the pooled Kaplan-Meier curve."""
        stretch, share = self.timeline.share_of_stretch()
        own = np.arange(self.levels)[::-1, None]
        return np.where(own == stretch, 1 - share, own > stretch)

    def tally(self, weights: np.ndarray) -> Tally:
        """`sums` counts events, and at the lowest level that anyone has, everyone: the levels that a fit can have."""
        everyone = super().tally(weights)
        is_lowest = np.arange(self.levels) == everyone.present.argmax(axis=1)[:, None]
        events = (weights @ self._events_by_arm).reshape(everyone.sums.shape)
        return replace(everyone, sums=np.where(is_lowest[:, None], everyone.sums, events))

    def standardized(self, regression: Regression, tally: Tally) -> np.ndarray:
        """With so many levels, taking every row by itself would be slow."""
        return self.standardize(self.predict(regression, tally, is_exact=False), tally)

    def implied(self, predictions: AnyPredictions, effect: np.ndarray, tally: Tally) -> Arms:
        curves = self.standardize(predictions, tally)
        # A fit stops short of infinity. Where an arm has no events, and next to none are expected, put in the limit.
        has_none = tally.sums[..., 1:].sum(axis=2) == 0
        is_limit = has_none & (curves[..., 1:].sum(axis=2) * tally.counts < NO_EVENTS)
        curves = np.where(is_limit[..., None], np.eye(self.levels)[0], curves)
        return self.summarized(curves)

    def expected(self, regression: Regression) -> Arms:
        return self.summarized(super().expected(regression).distributions)

    def summarized(self, curves: np.ndarray) -> Arms:
        constants, weights = self.summary_weights
        summaries = constants + curves @ (self.survival_by_level @ weights)
        return arms_of(summaries, self._log_hazard_ratio(curves), curves)

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        assert arms.curves is not None
        steps = STEP * np.eye(arms.curves[0].size).reshape(-1, 1, *arms.curves.shape[1:])
        moved = self.summarized(np.concatenate([arms.curves + steps, arms.curves - steps]).reshape(-1, 2, self.levels))
        ahead, behind = (
            np.array([ESTIMANDS[name].contrast(moved) for name in estimands])
            .reshape(len(estimands), 2, len(steps), -1)
            .swapaxes(0, 1)
        )
        with np.errstate(invalid="ignore"):
            gradients = np.nan_to_num((ahead - behind) / (2 * STEP), posinf=0, neginf=0)
        return np.moveaxis(gradients, 2, 0).reshape(len(arms.curves), len(estimands), 2, self.levels)

    def _log_hazard_ratio(self, curves: np.ndarray) -> np.ndarray:
        """Cox's coefficient for these curves under the trial's censoring, with a constant hazard in each stretch."""
        events = curves[..., :0:-1]  # in order of time
        after = curves.cumsum(axis=2)[..., -2::-1].clip(SMALLEST_SURVIVAL)
        # The logarithmic mean of the survival before and after: the time at risk, in stretches.
        at_risk = after * special.exprel(np.log1p(events.clip(0) / after))
        # A last stretch that nobody outlasts has an infinite hazard in both arms, and says nothing of their ratio.
        shares = self._observed_shares * (after.max(axis=1, keepdims=True) > 2 * STEP)
        return log_hazard_ratio(events * shares, at_risk * shares)

    @cached_property
    def _observed_shares(self) -> np.ndarray:
        """(2, stretches): the arm's share of the trial, times that of its events which come before censoring."""
        stretch, _ = self.timeline.share_of_stretch()
        masses = -np.diff(self.timeline.pooled.curve, prepend=1.0)
        uncensored = [np.bincount(stretch, masses * own) / np.bincount(stretch, masses) for own in self.uncensored]
        return self.in_arm.mean(axis=0)[:, None] * uncensored


def arms_of(summaries: np.ndarray, log_hazard_ratios: np.ndarray, curves: np.ndarray | None = None) -> Arms:
    """From (batch, 2, 3) risks, restricted means and rank scores."""
    risks = summaries[..., 0].clip(0, 1)
    distributions, no_probit = np.stack([1 - risks, risks], axis=2), np.full(len(risks), np.nan)
    return Arms(distributions, no_probit, log_hazard_ratios, summaries[..., 1], summaries[..., 2], curves)
