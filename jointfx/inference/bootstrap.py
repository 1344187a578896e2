"""The bootstrap's draws of every estimate, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jointfx.execution.work import Chunk

MOST_FAILED = 0.01  # with a larger share of failed draws, an estimator gets no interval


@dataclass(frozen=True, eq=False)
class PointEstimates:
    """One row's estimates under a batch of row weights: the trial itself, or its draws."""

    values: dict[str, np.ndarray]  # by estimand, (batch,) on the working scale; NaN if failed, or if 0/0
    failed: np.ndarray  # (batch,)
    weights: dict[str, np.ndarray] = field(default_factory=dict)  # of an average: by estimand, (batch, models)


@dataclass(frozen=True, eq=False)
class Draws:
    chunk: Chunk  # `<estimand>/<row>`, `failed/<row>` and `at_boundary`, each with an entry for each draw

    @classmethod
    def of(cls, estimates: Mapping[str, PointEstimates], at_boundary: np.ndarray) -> "Draws":
        chunk = {"at_boundary": at_boundary}
        for row, points in estimates.items():
            chunk[f"failed/{row}"] = points.failed
            chunk |= {f"{estimand}/{row}": values for estimand, values in points.values.items()}
        return cls(chunk)

    def __len__(self) -> int:
        return len(self.at_boundary)

    @property
    def rows(self) -> list[str]:
        return [name.removeprefix("failed/") for name in self.chunk if name.startswith("failed/")]

    @property
    def at_boundary(self) -> np.ndarray:
        return self.chunk["at_boundary"]

    def values(self, estimand: str, row: str) -> np.ndarray:
        return self.chunk[f"{estimand}/{row}"]

    def failed(self, *rows: str) -> np.ndarray:
        """In which draws any of these rows failed; by default, any row at all."""
        return np.any([self.chunk[f"failed/{row}"] for row in rows or self.rows], axis=0)

    def usable(self, estimand: str, row: str) -> np.ndarray:
        """The draws that did not fail; none at all if too many did."""
        failed = self.failed(row)
        return self.values(estimand, row)[~failed] if failed.mean() <= MOST_FAILED else np.empty(0)

    def variances(self, estimand: str, *rows: str) -> list[float]:
        """Of each row, in the draws in which none of them failed; NaN if any of its draws is infinite."""
        kept = [self.values(estimand, row)[~self.failed(*rows)] for row in rows]
        return [float(each.var(ddof=1)) if len(each) > 1 and np.isfinite(each).all() else math.nan for each in kept]
