"""A time to an event in the joint models: an ordered variable of intervals of time, and the curves that they imply.

Level 0 is beyond the last event, and the highest level is the first interval. Only the order of the times matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jointfx.core.caching import cached_property
from jointfx.core.estimands import ESTIMANDS, Arms
from jointfx.endpoints.proportions import NO_EVENTS
from jointfx.endpoints.survival.curves import KaplanMeier, log_hazard_ratio
from jointfx.models.outcome import ArmSums, Outcome
from jointfx.models.regression import AnyPredictions, Regression
from jointfx.models.sample import Bounds, Sample

MOST_INTERVALS = 30
INTERVALS_PER_CUBE_ROOT = 2.0  # of the events: the error of grouping then falls faster than the standard error
# An arm's summaries. The rank score is the mean of the pooled cumulative hazard that is survived.
RISK, RESTRICTED_MEAN, RANK_SCORE = range(3)
STEP = 1e-7  # of central differences in a probability
SMALLEST_SURVIVAL = 1e-9


@dataclass(frozen=True, eq=False)
class Timeline:
    times: np.ndarray  # (n,)
    censored: np.ndarray  # (n,)
    horizon: float | None
    pooled: KaplanMeier
    cuts: np.ndarray  # (intervals,) the time of each one's last event, ascending

    @classmethod
    def of(cls, times: np.ndarray, censored: np.ndarray, horizon: float | None, row_weight: float = 1.0) -> "Timeline":
        """Intervals have about as many events each, and one ends at the horizon. Stacked copies get the same ones."""
        pooled, copies = KaplanMeier.of(times, censored), round(1 / row_weight)
        events = np.sort(times[~censored])[::-copies][::-1]
        count = int(np.clip(INTERVALS_PER_CUBE_ROOT * len(events) ** (1 / 3), 1, MOST_INTERVALS))
        before = len(events) if horizon is None else int(np.searchsorted(events, horizon, "right"))
        # The restricted mean is read from the intervals before the horizon, so those are at least half of all.
        early = round(count * max(before / len(events), 0.5))
        ranks = np.append(_last_ranks(before, early), before + _last_ranks(len(events) - before, max(count - early, 1)))
        return cls(times, censored, horizon, pooled, np.unique(events[ranks]))

    @property
    def masses(self) -> np.ndarray:
        """(levels,) by the pooled Kaplan-Meier estimate."""
        return -np.diff(np.concatenate([[1.0], self.pooled.survival(self.cuts), [0.0]]))[::-1]

    @property
    def codes(self) -> np.ndarray:
        """(n,): an event's level, or the highest that a censored time may have.

        Crediting the censored only with the intervals that they outlasted would overstate the hazard. So the last of
        those censored in an interval are credited with it too: as many as bring the life table to Kaplan-Meier's.
        """
        interval = np.searchsorted(self.cuts, self.times)
        interval = np.where(self.censored, np.searchsorted(self.cuts, self.times, "right"), interval)
        outlasted, life_table = interval.copy(), 1.0
        for k, survival in enumerate(self.pooled.survival(self.cuts)):
            events, beyond = np.count_nonzero((interval == k) & ~self.censored), np.count_nonzero(interval > k)
            wanted = events * survival / max(life_table - survival, 1e-12) - beyond
            inside = np.flatnonzero((interval == k) & self.censored)
            # Those with no event between their times cannot be told apart.
            passed = np.searchsorted(self.pooled.times, self.times[inside], "right")
            choices = np.append(np.unique(passed), len(self.pooled.times) + 1)
            credited = len(inside) - np.searchsorted(np.sort(passed), choices)
            outlasted[inside[passed >= choices[np.abs(credited - wanted).argmin()]]] += 1
            life_table *= 1 - events / (events + np.count_nonzero(outlasted > k))
        return len(self.cuts) - outlasted

    def latent_means(self, codes: np.ndarray) -> np.ndarray:
        """(n,) the latent variable's mean within each row's bounds."""
        below = np.append(0.0, self.masses.cumsum()).clip(0, 1)
        lower, upper = np.where(self.censored, 0.0, below[codes]), below[codes + 1]
        densities = [np.exp(-0.5 * special.ndtri(bound) ** 2) / np.sqrt(2 * np.pi) for bound in (lower, upper)]
        return (densities[0] - densities[1]) / (upper - lower).clip(1e-12)

    def share_of_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """For each distinct time of an event: its interval, and how much of that interval's mass has come by then."""
        interval, survival = (
            np.searchsorted(self.cuts, self.pooled.times),
            np.append(1.0, self.pooled.survival(self.cuts)),
        )
        return interval, (survival[interval] - self.pooled.curve) / -np.diff(survival)[interval]


def _last_ranks(events: int, intervals: int) -> np.ndarray:
    return np.ceil(np.linspace(0, events, min(intervals, events) + 1)[1:] - 1e-9).astype(int) - 1


@dataclass(frozen=True, eq=False)
class TimeBounds(Bounds):
    timeline: Timeline

    def counts(self, codes: np.ndarray) -> np.ndarray:
        """As many as there would be without censoring."""
        return len(codes) * self.timeline.masses


@dataclass(frozen=True, eq=False)
class SurvivalArms(Arms):
    """`distributions` are of having had the event by the horizon."""

    log_hazard_ratio: np.ndarray  # (batch,)
    summaries: np.ndarray  # (batch, 2, 3) by RISK, RESTRICTED_MEAN and RANK_SCORE
    curves: np.ndarray | None  # (batch, 2, levels) a joint model's probabilities of each interval of time

    @classmethod
    def of(
        cls, summaries: np.ndarray, log_hazard_ratio: np.ndarray, curves: np.ndarray | None = None
    ) -> "SurvivalArms":
        risks = summaries[..., RISK].clip(0, 1)
        return cls(
            np.stack([1 - risks, risks], axis=2), np.full(len(risks), np.nan), log_hazard_ratio, summaries, curves
        )


class SurvivalOutcome(Outcome):
    """Every summary but the hazard ratio is a sum of survival times a weight, over the distinct times of events."""

    def __init__(self, sample: Sample, endpoint: int) -> None:
        bounds = sample.bounds[endpoint]
        assert isinstance(bounds, TimeBounds)
        super().__init__(sample, endpoint, np.eye(bounds.levels)[sample.codes(endpoint)])
        self.timeline = timeline = bounds.timeline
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
        """(levels, times): within its interval, an event comes as in the pooled Kaplan-Meier curve."""
        interval, share = self.timeline.share_of_interval()
        own = np.arange(self.levels)[::-1, None]
        return np.where(own == interval, 1 - share, own > interval)

    def arm_sums(self, weights: np.ndarray) -> ArmSums:
        """`sums` counts events, and at the lowest level that anyone has, everyone: the levels that a fit can have."""
        everyone = super().arm_sums(weights)
        is_lowest = np.arange(self.levels) == everyone.present.argmax(axis=1)[:, None]
        events = (weights @ self._events_by_arm).reshape(everyone.sums.shape)
        return replace(everyone, sums=np.where(is_lowest[:, None], everyone.sums, events))

    def implied(self, predictions: AnyPredictions, effect: np.ndarray, arm_sums: ArmSums) -> Arms:
        curves = self.standardize(predictions, arm_sums)
        # A fit stops short of infinity. Where an arm has no events, and next to none are expected, put in the limit.
        has_none = arm_sums.sums[..., 1:].sum(axis=2) == 0
        is_limit = has_none & (curves[..., 1:].sum(axis=2) * arm_sums.counts < NO_EVENTS)
        curves = np.where(is_limit[..., None], np.eye(self.levels)[0], curves)
        return self.summarized(curves)

    def expected(self, regression: Regression) -> Arms:
        return self.summarized(super().expected(regression).distributions)

    def summarized(self, curves: np.ndarray) -> Arms:
        constants, weights = self.summary_weights
        summaries = constants + curves @ (self.survival_by_level @ weights)
        return SurvivalArms.of(summaries, self._log_hazard_ratio(curves), curves)

    def contrast_gradients(self, estimands: Sequence[str], arms: Arms) -> np.ndarray:
        assert isinstance(arms, SurvivalArms) and arms.curves is not None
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
        """Cox's coefficient for these curves under the trial's censoring, with a constant hazard in each interval."""
        events = curves[..., :0:-1]  # in order of time
        after = curves.cumsum(axis=2)[..., -2::-1].clip(SMALLEST_SURVIVAL)
        # The logarithmic mean of the survival before and after: the time at risk, in intervals.
        at_risk = after * special.exprel(np.log1p(events.clip(0) / after))
        # A last interval that nobody outlasts has an infinite hazard in both arms, and says nothing of their ratio.
        shares = self._observed_shares * (after.max(axis=1, keepdims=True) > 2 * STEP)
        return log_hazard_ratio(events * shares, at_risk * shares)

    @cached_property
    def _observed_shares(self) -> np.ndarray:
        """(2, intervals): the arm's share of the trial, times that of its events which come before censoring."""
        interval, _ = self.timeline.share_of_interval()
        masses = -np.diff(self.timeline.pooled.curve, prepend=1.0)
        uncensored = [np.bincount(interval, masses * own) / np.bincount(interval, masses) for own in self.uncensored]
        return self.in_arm.mean(axis=0)[:, None] * uncensored
