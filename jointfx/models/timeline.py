"""A time to an event as an ordered variable: which of a few stretches of time holds it, or how many it outlasted.

Level 0 is beyond the last event, and the highest level is the first stretch. Only the order of the times matters.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from jointfx.core.kaplan_meier import KaplanMeier

MOST_STRETCHES = 30
STRETCHES_PER_CUBE_ROOT = 2.0  # of the events: the error of grouping then falls faster than the standard error


@dataclass(frozen=True, eq=False)
class Timeline:
    times: np.ndarray  # (n,)
    censored: np.ndarray  # (n,)
    horizon: float | None
    pooled: KaplanMeier
    cuts: np.ndarray  # (stretches,) the time of each one's last event, ascending

    @classmethod
    def of(cls, times: np.ndarray, censored: np.ndarray, horizon: float | None, row_weight: float = 1.0) -> "Timeline":
        """Stretches have about as many events each, and one ends at the horizon. Stacked copies get the same ones."""
        pooled, copies = KaplanMeier.of(times, censored), round(1 / row_weight)
        events = np.sort(times[~censored])[::-copies][::-1]
        count = int(np.clip(STRETCHES_PER_CUBE_ROOT * len(events) ** (1 / 3), 1, MOST_STRETCHES))
        before = len(events) if horizon is None else int(np.searchsorted(events, horizon, "right"))
        # The restricted mean is read from the stretches before the horizon, so those are at least half of all.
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

        Crediting the censored only with the stretches that they outlasted would overstate the hazard. So the last of
        those censored in a stretch are credited with it too: as many as bring the life table to Kaplan-Meier's.
        """
        stretch = np.searchsorted(self.cuts, self.times)
        stretch = np.where(self.censored, np.searchsorted(self.cuts, self.times, "right"), stretch)
        outlasted, life_table = stretch.copy(), 1.0
        for k, survival in enumerate(self.pooled.survival(self.cuts)):
            events, beyond = np.count_nonzero((stretch == k) & ~self.censored), np.count_nonzero(stretch > k)
            wanted = events * survival / max(life_table - survival, 1e-12) - beyond
            inside = np.flatnonzero((stretch == k) & self.censored)
            # Those with no event between their times cannot be told apart.
            passed = np.searchsorted(self.pooled.times, self.times[inside], "right")
            choices = np.append(np.unique(passed), len(self.pooled.times) + 1)
            credited = len(inside) - np.searchsorted(np.sort(passed), choices)
            outlasted[inside[passed >= choices[np.abs(credited - wanted).argmin()]]] += 1
            life_table *= 1 - events / (events + np.count_nonzero(outlasted > k))
        return len(self.cuts) - outlasted

    def normal_scores(self, codes: np.ndarray) -> np.ndarray:
        """(n,) the latent variable's mean within each row's bounds."""
        below = np.append(0.0, self.masses.cumsum()).clip(0, 1)
        lower, upper = np.where(self.censored, 0.0, below[codes]), below[codes + 1]
        densities = [np.exp(-0.5 * special.ndtri(bound) ** 2) / np.sqrt(2 * np.pi) for bound in (lower, upper)]
        return (densities[0] - densities[1]) / (upper - lower).clip(1e-12)

    def share_of_stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """For each distinct time of an event: its stretch, and how much of that stretch's mass has come by then."""
        stretch, survival = (
            np.searchsorted(self.cuts, self.pooled.times),
            np.append(1.0, self.pooled.survival(self.cuts)),
        )
        return stretch, (survival[stretch] - self.pooled.curve) / -np.diff(survival)[stretch]


def _last_ranks(events: int, stretches: int) -> np.ndarray:
    return np.ceil(np.linspace(0, events, min(stretches, events) + 1)[1:] - 1e-9).astype(int) - 1
